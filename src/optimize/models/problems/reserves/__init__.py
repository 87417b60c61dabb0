"""`problem=reserves`"""
