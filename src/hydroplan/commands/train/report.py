"""The report of `train` is that of `score`, on the days that were held out."""

from hydroplan.commands.score.report import details as details
