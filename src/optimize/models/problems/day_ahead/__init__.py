"""`problem=day_ahead`"""
