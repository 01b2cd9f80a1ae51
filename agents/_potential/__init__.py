"""The potential-function controllers of Scarritt and Swartwout, and of Neubauer."""
