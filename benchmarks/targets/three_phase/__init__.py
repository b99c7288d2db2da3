"""joint_ml on the IEEE feeders as published: unbalanced, with their regulators acting."""
