"""What annealing is compared with: plain and structured maps, and other optimisers."""
