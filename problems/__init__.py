"""Problems with known optima. Each module has `build(**options) -> Problem` and `OPTIMUM`."""

PAPER = ("robot", "climb", "station")
GALLERY = (
    "brachistochrone",
    "bryson_denham",
    "hypersensitive",
    "goddard",
    "orbit_raising",
    "shuttle",
    "delta3",
    "soaring",
    "moon_lander",
)
#: Mostly from other fields. They show held controls, rates, waypoints, algebraic variables, data,
#: obstacles, attitude, `one_point`, scenarios, integer controls and delays.
EXAMPLES = (
    "airliner",
    "battery",
    "ensemble",
    "fishing",
    "landing",
    "methanol",
    "pendulum",
    "reactor",
    "retarded",
    "robot_arm",
    "slalom",
)
