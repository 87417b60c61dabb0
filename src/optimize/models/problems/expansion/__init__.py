"""`problem=expansion`"""
