"""Problems with many columns and few nonzeros: pricing, screening and the working-set loop."""
