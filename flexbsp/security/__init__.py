"""Who may do what: logins, the HTTP token, and the broker's access list."""
