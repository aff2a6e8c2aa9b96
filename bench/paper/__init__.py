"""The study of Agamawi and Rao: its tables and its figures."""
