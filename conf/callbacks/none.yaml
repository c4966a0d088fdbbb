# No callback beyond those that every run has.
{}
