"""What every other part uses: types, argument checks, costs, the error budget and progress."""
