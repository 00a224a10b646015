"""The live window. Everything that it shows, it gets as any subscriber would."""
