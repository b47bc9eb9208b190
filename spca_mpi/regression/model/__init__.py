"""What is minimised: the user's data, the penalty, the problem's set-up and the certificate."""
