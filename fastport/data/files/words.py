"""The words of headings, in the languages that vendors export in."""

import re
import unicodedata
from functools import lru_cache

REMARK = re.compile(
    r"^\d+[a-z]?\. |(?<=\S)\s*[(\[][^()\[\]]*[)\]]\s*$|\.\d+$"
)  # "4. close", "Close (USD)", "Close.1"
_NOTE_MARKS = re.compile("[\xb2\xb3\xb9\u2070-\u2089\u2460-\u249b\u24ea\u3251-\u325f\u32b1-\u32bf]")


@lru_cache(4096)
def key(label: str) -> str:
    """Without case, accents, punctuation, or a remark in brackets."""
    plain = unicodedata.normalize("NFKD", REMARK.sub("", label[:200]).casefold())
    return "".join(filter(str.isalnum, plain))


def plain(text: str) -> str:
    """In ordinary digits and spaces. The mark of a footnote, such as a raised 2, does not become a digit."""
    return text if text.isascii() else unicodedata.normalize("NFKC", _NOTE_MARKS.sub("?", text))


def _keys(words: str) -> list[str]:
    return [key(word) for word in words.split()]


DATE = frozenset(
    _keys(
        "date dates datetime datum fecha data dato päivämäärä tarih дата 日期 日付 날짜 일자 tanggal ngày "
        "tradedate tradingdate pricedate observationdate datadate caldt dlycaldt asofdate timeperiod "
        "opentime dtyyyymmdd yyyymmdd yyyymm 交易日期"
    )
)
TIME = frozenset(_keys("time zeit uhrzeit heure hora ora tijd время 时间 時間 時刻 hhmmss"))
YEAR, MONTH, DAY = _keys("year jahr année año"), _keys("month monat mois mes"), _keys("day tag jour día")
STAMP = (
    DATE | TIME | {*YEAR, *MONTH, *DAY, *_keys("timestamp unix unixtime unixtimestamp epoch ts period week")}
)
TICKER = _keys("ticker tickers symbol symbols tic permno isin cusip sedol ric wkn tscode тикер 代码 股票代码")
NAME = _keys("asset security instrument stock code name id secid titel valeur símbolo symbole variable")
TOTAL = frozenset(
    _keys(
        "total totals grandtotal sum summe gesamt somme totale totaal mean average avg mittelwert moyenne "
        "promedio media median min max minimum maximum std stdev stddev count highest lowest 合计 合計 итого"
    )
)

_FIELDS = {
    "adjusted": "adjclose adjustedclose adjusted closeadj closeadjusted adjprice adjustedprice "
    "adjustedclosingprice adjcloseprice bereinigterschlusskurs adjschluss "
    "bereinigterschluss clôtureajustée coursdeclôtureajusté cierreajustado fechamentoajustado "
    "chiusuraaggiustata 調整後終値 复权收盘价 수정종가",
    "close": "close closelast closeprice closingprice closing pxlast pxclose schluss schlusskurs "
    "clôture fermeture coursdeclôture cierre fechamento chiusura slotkoers slutkurs "
    "stängningskurs sluttkurs zamknięcie kapanış закрытие 收盘 收盘价 收盤 收盤價 終値 종가 prccd dlyclose",
    "last": "price last lastprice settle settlement settlementprice nav prc dlyprc kurs zuletzt "
    "letzter preis dernier cours prix último precio preço prezzo koers laatste ostatnio şimdi цена 价格",
    "value": "value wert valor",  # also the name of a factor, so it shows nothing about a layout
    "open": "open openprice opening pxopen erster eröffnung eröffnungskurs ouverture ouv apertura "
    "abertura otwarcie açılış откр открытие 开盘 开盘价 開盤 始値 시가",
    "high": "high highprice pxhigh hoch tageshoch plushaut haut máximo máxima massimo hoog najwyższy "
    "yüksek макс максимум 最高 最高价 高 高値 고가",
    "low": "low lowprice pxlow tief tagestief plusbas bas mínimo mínima minimo laag najniższy düşük "
    "мин минимум 最低 最低价 低 安値 저가",
    "volume": "volume vol pxvolume volumen umsatz stücke volumi wolumen hacim объём "
    "成交量 交易量 出来高 거래량",
    "return": "return returns ret dlyret dailyreturn monthlyreturn totalreturn pctchange pctchg "
    "changepct changepercent rendite rendement rendimiento retorno 涨跌幅",
    "other": "dividends dividend stocksplits capitalgains change chg openinterest openint vwap "
    "turnover bid ask",
}
_FIELD_OF = {word: field for field, words in _FIELDS.items() for word in _keys(words)}
PRICES = ("adjusted", "close", "last", "value")  # the best first
PERCENT = re.compile(r"(?<![\d.,])(?<![\d] )[%\uff05]|per ?cent(?!ile)|prozent|pourcent|por ?c[ie]+nto", re.I)
UNIT = re.compile(
    r"\W*|[(\[].*[)\]]|usd|eur|gbp|chf|jpy|cad|aud|cny|u\$|in .*|percent|index|points|units?", re.I
)


def field(label: str) -> str | None:
    """Which part of a bar a heading stands for."""
    word = key(label)
    return "return" if word in ("change", "chg", "var") and "%" in label else _FIELD_OF.get(word)


def is_known(label: str) -> bool:
    return key(label) in STAMP or key(label) in TICKER or field(label) is not None


_MONTHS = (
    "january januar janvier enero janeiro gennaio januari jänner",
    "february februar février febrero fevereiro febbraio februari",
    "march märz mrz mars marzo março maart mrt",
    "april avril abril aprile",
    "may mai mayo maio maggio mei maj",
    "june juni juin junio junho giugno",
    "july juli juillet julio julho luglio",
    "august août agosto augustus augusti",
    "september septembre septiembre setembro settembre",
    "october oktober octobre octubre outubro ottobre",
    "november novembre noviembre novembro",
    "december dezember décembre diciembre dezembro dicembre",
)


@lru_cache(256)
def month(word: str) -> int | None:
    """The number of the one month whose name begins so."""
    start = key(word)
    found = [k for k, names in enumerate(_MONTHS, 1) if any(name.startswith(start) for name in _keys(names))]
    return found[0] if len(found) == 1 and len(start) >= 3 else None
