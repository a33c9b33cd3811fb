"""The frames, figures and HTML that every result offers.

Results belong to the lower layers, and the code that shows them to `simid.report`. This is the one
place that reaches upwards. It does so on first use, so computing never waits for matplotlib.
"""

import importlib
from typing import TYPE_CHECKING, Any, NamedTuple

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


class Origin(NamedTuple):
    """What was said of a result when it was saved. Its report says the same again."""

    version: str
    title: str | None
    conclusion: tuple[str, ...]
    warnings: tuple[str, ...]
    notes: tuple[str, ...]


class Viewable:
    """A result that has a report."""

    # Set by `simid.load`. It is no dataclass field, so a changed copy of the result loses it.
    _origin: Origin | None = None

    def to_pandas(self, table: str | None = None) -> "pd.DataFrame":
        """A table of the result, with labelled rows and columns.

        Parameters
        ----------
        table : str, optional
            Which one. The result's class lists them, the default first.

        Returns
        -------
        pandas.DataFrame
            A copy, with the column names of the CSV files.

        Examples
        --------
        >>> import simid
        >>> scenario = simid.load_scenario("f4e-damage").with_values({"duration": 2})
        >>> flight = simid.simulate(scenario, methods=["cm"]).flights["cm"]
        >>> flight.to_pandas().index.name, "output.q" in flight.to_pandas()
        ('time', True)
        >>> flight.to_pandas("estimates")["status"].iloc[0]
        'filling'
        """
        return _views().frame(self, table)

    def plot(self, title: str | None = None) -> "Figure":
        """Draw a figure of the result's report with pyplot.

        Parameters
        ----------
        title : str, optional
            Its heading in the report, or a part of that. By default, the first figure.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> import simid
        >>> scenario = simid.load_scenario("f4e-damage").with_values({"duration": 2})
        >>> figure = simid.simulate(scenario, methods=["fixed"]).plot("margins")
        >>> figure.axes[0].get_ylabel()
        'Gain margin (dB)'
        """
        return _views().figure(self, title)

    def _repr_html_(self) -> str:
        return _views().html(self)


def _views() -> Any:
    return importlib.import_module("simid.report.views")
