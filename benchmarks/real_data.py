"""Real data sets that come with R and its packages, exported to a temporary folder."""

import subprocess
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from mixliu_cli.engine import Floats

# Each is a package, a data set and a formula.
DATA_SETS = """
datasets ChickWeight weight ~ Time
datasets faithful eruptions ~ waiting
datasets iris Sepal.Length ~ Petal.Length + Sepal.Width
datasets mtcars mpg ~ wt + hp
datasets cars dist ~ speed
datasets airquality Ozone ~ Temp + Wind + Solar.R
datasets swiss Fertility ~ Agriculture + Education + Catholic
datasets CO2 uptake ~ conc
datasets Orange circumference ~ age
datasets Loblolly height ~ age
datasets ToothGrowth len ~ dose
datasets trees Volume ~ Girth + Height
datasets quakes stations ~ mag + depth
datasets LifeCycleSavings sr ~ pop15 + ddpi
datasets Theoph conc ~ Time + Dose
datasets USArrests Murder ~ Assault + UrbanPop
MASS Boston medv ~ lstat + rm + crim + nox + dis + ptratio
MASS cats Hwt ~ Bwt
MASS crabs RW ~ CL
MASS geyser waiting ~ duration
MASS mcycle accel ~ times
MASS whiteside Gas ~ Temp
MASS birthwt bwt ~ lwt + age + smoke
MASS Cars93 Price ~ Horsepower + Weight
MASS cpus perf ~ mmax + cach + chmax
MASS Animals log(brain) ~ log(body)
MASS GAGurine GAG ~ Age
mixtools tonedata tuned ~ stretchratio
mixtools NOdata Equivalence ~ NO
mixtools CO2data CO2 ~ GNP
flexmix NPreg yn ~ x + I(x^2)
flexmix patent log(1 + Patents) ~ lgRD
"""
_EXPORT = """
data({name}, package = "{package}"); frame <- model.frame({formula}, {name})
write.csv(cbind(model.response(frame), model.matrix({formula}, frame)), "{name}", row.names = FALSE)
"""


def real_data() -> Iterator[tuple[str, Floats, Floats]]:
    """Yield each data set's name, design and response, in standard units as `fit` has them."""
    entries = [line.split(maxsplit=2) for line in DATA_SETS.strip().splitlines()]
    script = "".join(_EXPORT.format(package=p, name=n, formula=f) for p, n, f in entries)
    with TemporaryDirectory() as folder:
        subprocess.run(["Rscript", "-"], input=script, text=True, cwd=folder, check=True)
        for _, name, _ in entries:
            table = np.loadtxt(Path(folder) / name, delimiter=",", skiprows=1, encoding="utf-8")
            table[:, 2:] = (table[:, 2:] - table[:, 2:].mean(axis=0)) / table[:, 2:].std(axis=0)
            response = (table[:, 0] - table[:, 0].mean()) / table[:, 0].std()
            yield name, np.ascontiguousarray(table[:, 1:]), response
