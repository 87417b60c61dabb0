"""`problem=schedule`"""
