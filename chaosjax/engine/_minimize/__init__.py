"""One problem: `minimize`, its gradient finish, and ask and tell."""
