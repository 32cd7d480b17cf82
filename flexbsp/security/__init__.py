"""Who may do what: logins and the access list on the broker, and the token for HTTP.

Each client of the broker has one of the `roles`. `access_list` works out from a portfolio which topics each role may
use, and `mosquitto` writes that as a broker's configuration, with a password for each role. At run time the `keyring`
reads those secrets back for the process that needs them, and `guard` checks each HTTP request against the token.
"""
