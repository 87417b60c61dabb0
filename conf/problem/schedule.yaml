name: schedule
fixed_hours: 0        # whose discharge and spill are the same in all scenarios
