"""hyperlgr beside CasADi and YAPSS. The peers run in their own environments, without hyperlgr."""
