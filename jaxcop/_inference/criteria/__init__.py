"""What each estimator minimises, as small programs that serve any number of rows."""
