"""The online identifier's pass: sensitivities as responses to signals that are already known.

The derivative of a predictor's state by one unknown obeys the predictor's own recurrence,

    s[t+1] = F s[t] + g z[t],        J[t] = C s[t] + h z[t],

forced by one signal z, such as the predicted state that the unknown multiplies. Seyler's doubled
matrix has each eigenvalue twice because it filters the input once to get that state, and again to
get s. A predictor has already computed the state, so here each eigenvalue of F is needed once.
"""
