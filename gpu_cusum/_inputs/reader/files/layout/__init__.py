"""This folder finds a file's table among its titles, notes and totals."""
