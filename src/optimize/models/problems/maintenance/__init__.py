"""`problem=maintenance`"""
