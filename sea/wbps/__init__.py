"""Water booster pressure systems (WBPS): pumps that shed by working against a lower pressure set-point.

Diaz-Londono et al. (2022), section 4.1.3, decide how many are at the low set-point with a gain-scheduled PI, every
three minutes. Single pumps switching on and off make a fleet wander by more than that can follow, so by default they
are also chosen one by one, by their tank pressure.

`calibration` corrects the nameplates, `hydraulics` gives the baseline and the stored energy from them, and `tanks`
follows each tank between its readings. `controller` picks the one of the `strategies` that fits the link, two of which
use the `choice` by pressure. Over a slow link, `balance` meters the fleet by its water. `identify` finds the gains
offline, for `flexbsp tune`.
"""
