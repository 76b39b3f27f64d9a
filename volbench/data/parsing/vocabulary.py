"""The words that head the columns of market data, in the form that `cells.key` gives them.

A word only proposes a meaning. Short ones, such as SON and NAV, are tickers too, so the values have a say.
"""

from volbench.data.parsing.cells import key


def _words(text: str) -> tuple[str, ...]:
    return tuple(map(key, text.split()))


CLOCK = _words(
    "time times hour hhmm hhmmss minute uhrzeit zeit heure hora ora saat czas время 时间 時間 時刻 시간 시각"
)
DATE = _words(
    "date dates datetime timestamp time day month year period timeperiod observationdate tradedate datadate caldt dt "
    "opentime datum data fecha jour tag dia дата 日期 日付 tradingdate pricedate trddt dlycaldt mthcaldt tarih "
    "tanggal ngày päivä dato ημερομηνία วันที่ 交易日期 交易日 年月日 날짜 일자 거래일 기준일"
)
CALENDAR = _words("year quarter month week day weekday dayofweek hour minute")

# The prices to use, best first. The usual headings never name an asset, and mark a table of fields whatever its values
# look like.
USUAL_CLOSE = _words(
    "adjclose adjustedclose closeadj adjusted adjcloseprice adjprice adjustedprice close closelast closeprice "
    "closingprice last lastprice pxlast settle settlement price schluss schlusskurs zuletzt dernier cloture cierre "
    "ultimo chiusura fechamento zamkniecie ostatnio 收盘 收盘价 终值 終値"
)
OTHER_CLOSE = _words(
    "totreturnindexgrossdvds adjprcwd adjprc adjustedcloseprice adjustedclosingprice düzeltilmişkapaniş 复权收盘价 "
    "調整後終値 수정종가 수정주가 sdqadjclose sdqclose clspric "
    "closing priceclose trpriceclose trcloseprice officialclose pxclose lasttrade "
    "lasttradeprice lasttradedprice trdprc clsprc clsidx prc prccd prccm dlyclose dlyprc mthprc settlementprice "
    "settleprice pxsettle nav kapaniş kapanişfiyati şimdi son fiyat kurs letzter preis cours precio preço prezzo slot "
    "slotkoers laatste senaste stängning slutkurs sluttkurs siste sidste viimeisin terakhir penutupan lầncuối đóngcửa "
    "giáđóngcửa закрытие ценазакрытия цена τελευταία ล่าสุด 收盤 收盤價 收市 收市價 收市价 日收盘价 最新价 结算价 "
    "結算價 单位净值 종가 현재가"
)
CLOSE = USUAL_CLOSE + OTHER_CLOSE
ADJUSTED_CLOSE = (
    *(word for word in CLOSE if "adj" in word),
    *_words("totreturnindexgrossdvds düzeltilmişkapaniş 复权收盘价 調整後終値 수정종가 수정주가"),
)
PREVIOUS_CLOSE = _words(
    "previousclose prevclose preclose precloseprice prevcloseprice previouscloseprice previousclosingprice priorclose "
    "previous vortag vortagesschluss prvsclsgpric sdqpreclose pxyestclose "
    "前收盘 前收盘价 前收 昨收 昨收价 昨收盘 昨收盘价 前收盤 前收盤價"
)
_USUAL_OPEN = _words(
    "open openprice pxopen eroffnung erster ouverture ouv apertura abertura otwarcie 开盘 始値 adjopen"
)
_USUAL_HIGH = _words("high highprice pxhigh hoch plushaut maximo massimo najwyzszy 最高 高値 adjhigh")
_USUAL_LOW = _words("low lowprice pxlow tief plusbas minimo najnizszy 最低 安値 adjlow")
_USUAL_PRICES = _USUAL_OPEN + _USUAL_HIGH + _USUAL_LOW
OPEN = _USUAL_OPEN + _words(
    "opening openingprice priceopen trpriceopen opnprc openprc prcod dlyopen açiliş pembukaan откр открытие 开盘价 "
    "日开盘价 開盤 開盤價 開市 시가 오픈"
)
HIGH = _USUAL_HIGH + _words(
    "max pricehigh hiprc askhi prchd dlyhigh yüksek enyüksek maxima tertinggi макс максимум "
    "最高价 日最高价 最高價 高 고가"
)
LOW = _USUAL_LOW + _words(
    "min pricelow loprc bidlo prcld dlylow düşük endüşük minima terendah мин минимум 最低价 日最低价 最低價 低 저가"
)
# The other prices of an asset's day.
PRICES = OPEN + HIGH + LOW + PREVIOUS_CLOSE
PRICES += _words(
    "bid ask offer mid bidprice askprice midprice pxbid pxask pxmid vwap wap average averageprice avgprice "
    "priorsettle geld brief aliş satiş 均价"
)
USUAL_VOLUME = _words(
    "volume vol adjvolume pxvolume volumen volumi wolumen turnover openint openinterest 成交量 出来高"
)
VOLUME = USUAL_VOLUME + _words(
    "cvol tickvol tickvolume realvolume totalvolume acvoluns trvolume oi trades numberoftrades qty quantity amount "
    "bidsize asksize currentopeninterest sharesoutstanding netassets totalnetassets sharestraded valuetraded shrout "
    "cshtrd dnshrtrd dnvaltrd dlyvol hac hacim umsatz stück obrót объём 成交额 成交金额 成交額 成交金額 成交股數 "
    "stücke quantité cantidad quantità quantidade "
    "交易量 持仓量 总市值 流通市值 売買高 売買代金 거래량 거래대금 시가총액"
)
_USUAL_CHANGES = _words("change dividends stocksplits capitalgains")
CHANGES = _USUAL_CHANGES + _words(
    "chg pctchg pctchange netchange percentchange changepercent changeratio fark değişim veränderung variation "
    "variación variação zmiana изм 涨跌 涨跌额 涨跌幅 换手率 振幅 漲跌 漲跌幅 漲跌價差 升跌率 前日比 変化率 변동 대비 "
    "전일비 등락률"
)
USUAL_FIELDS = frozenset(USUAL_CLOSE + USUAL_VOLUME + _USUAL_PRICES + _USUAL_CHANGES)
FIELDS = frozenset(CLOSE + PRICES + VOLUME + CHANGES)

RETURNS = _words("return returns ret logreturn dlyret mthret retx")
OTHER_RETURNS = _words("dailyreturn totalreturn dretwd dretnd mretwd getiri rendite 收益率 수익률")
VALUES = _words("value values obsvalue return returns ret logreturn rate level")
# A lone column under one of these is named after its file.
NAMELESS = USUAL_CLOSE + VALUES

TICKER = _words("ticker tickers symbol symbols stocksymbol tic ric permno isin")
# Identifiers that stay with a security for life, and are never given to another.
PERMANENT = _words("permno lpermno gvkey secid figi stkcd")
STOCK_CODE = PERMANENT + _words("股票代码 证券代码 證券代號 股票代號 銘柄コード 종목코드 단축코드")
CODE = STOCK_CODE + _words("isin cusip sedol wkn code id permco kod kodu código код 代码 代號 コード 코드")
SERIES = (
    TICKER
    + _words("series seriesid asset stock instrument security name variable code id pair currency company")
    + STOCK_CODE
)

#: A pattern for the label of a row that adds up others.
TOTAL = r"(?i)(grand |sub-?)?(totals?|sum|summe|gesamt|合计):?"
