"""Slabs for equations of first order in time, on prisms or simplices that may move."""
