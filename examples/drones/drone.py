"""A drone that flies to the meeting point and stays for a while. Only the decorator is about monitoring."""

import argparse
import logging
import time

from ltlguard import proposition

STEP_S = 0.1


@proposition("arrived", lambda drone: drone.distance_m == 0)
class Drone:
    def __init__(self, distance_m):
        self.distance_m = distance_m

    def fly_in(self):
        while self.distance_m > 0:
            time.sleep(STEP_S)
            self.distance_m -= 1

    def fly_off(self):
        self.distance_m += 1


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--distance", type=int, required=True, help="metres to go, at 10 a second")
    parser.add_argument("--stay", type=float, default=5, help="seconds to stay")
    arguments = parser.parse_args()
    logging.basicConfig(level=logging.INFO, format="%(levelname)s %(message)s")

    drone = Drone(arguments.distance)
    drone.fly_in()
    time.sleep(arguments.stay)
    drone.fly_off()
    time.sleep(1)
