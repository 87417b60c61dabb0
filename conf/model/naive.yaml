name: naive
error_days: 182       # past days whose errors make the scenarios
