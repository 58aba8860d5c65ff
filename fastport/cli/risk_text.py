"""The tables that ``fastport risk`` prints, from the document that its JSON holds."""

from typing import Any

from fastport.core.markup import printable

TITLES = {
    "volatility": "Volatility",
    "mad": "MAD",
    "semi_variance": "Semi-variance",
    "evar": "EVaR",
    "worst_loss": "Worst loss",
    "cdar": "CDaR",
    "max_drawdown": "Maximum drawdown",
}


def risk_text(document: dict[str, Any], heading: str) -> str:
    measures, weights, method = document["measures"], document["weights"], document["method"]

    def cell(key: str, part: str = "value", asset: str | None = None, style: str = ".3%") -> str:
        value = measures[key] and measures[key][part]
        return "n/a" if value is None else format(value if asset is None else value[asset], style)

    lines = [
        heading,
        f"Losses at {100 * document['confidence']:g}%, over one bar; drawdowns sum the returns. "
        f"The weights add up to {sum(weights.values()):g}.",
        "",
        f"{'Method':24}{'VaR':>10}{'CVaR':>10}",
    ]
    methods = [key.removeprefix("var_") for key in measures if key.startswith("var_")]
    lines += [f"{name:24}{cell('var_' + name):>10}{cell('cvar_' + name):>10}" for name in methods]
    lines.append("")
    for key, title in TITLES.items():
        lines.append(f"{title:24}{cell(key, style='.3e' if key == 'semi_variance' else '.3%'):>10}")
    names = {asset: printable(asset) for asset in weights}
    width, cvar = max(8, *map(len, names.values())), f"cvar_{method}"
    shares = {cvar: "CVaR", f"var_{method}": "VaR", "volatility": "Vol."}
    shares |= {key: TITLES[key] for key in ("mad", "evar", "cdar")}
    heads = "".join(f"{title:>8}" for title in shares.values())
    lines += ["", f"Marginal and absolute CVaR, and shares of each measure. VaR and CVaR are {method}."]
    lines.append(f"{'Asset':{width}}{'Weight':>9}{'Marginal':>10}{'Absolute':>10}{heads}")
    for asset, weight in weights.items():
        parts = "".join(f"{cell(cvar, kind, asset):>10}" for kind in ("marginal", "absolute"))
        percents = "".join(f"{cell(key, 'percent', asset, '.1%'):>8}" for key in shares)
        lines.append(f"{names[asset]:{width}}{weight:>9.2%}{parts}{percents}")
    return "\n".join(lines)
