name: one_factor
first_weeks: [1, 18, 41]   # of winter, the filling season and autumn
