"""Critical values and Monte-Carlo studies of any statistic."""
