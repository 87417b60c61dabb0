# Its keys and their defaults are those of the class hydroplan.Sdp.
defaults:
  - /hydroplan/method/sdp@_global_
