import numpy as np
import pytest

import fastport as fp


@pytest.mark.filterwarnings("ignore::fastport.FitWarning")
def test_a_model_of_arch_with_regressors_fits_but_cannot_go_on(returns):
    fit = fp.Arch(mean="LS", x=np.cos(np.arange(100.0))[:, None]).fit(returns["A"][:100])
    with pytest.raises(fp.DataError, match="cannot forecast"):
        fit.forecast(3)
    with pytest.raises(fp.DataError, match="cannot add rows"):
        fit.update(returns["A"][100:])
