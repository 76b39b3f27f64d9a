-- # Volatility in percent a year, and what it took
SELECT portfolio, CASE WHEN portfolio <> 'equal' THEN model END AS model, days, round(volatility, 2) AS volatility,
    round(sharpe, 2) AS sharpe, round(turnover, 1) AS turnover, round(leverage, 2) AS leverage
FROM performance WHERE campaign = 'min-variance' GROUP BY ALL ORDER BY volatility DESC

-- # The difference in variance from DCC with a shrunk target
SELECT model, round(value, 3) AS log_ratio, round(p_value, 3) AS p_value FROM portfolio_scores
WHERE campaign = 'min-variance' AND metric = 'log-ratio' AND versus LIKE 'dcc%nonlinear%' ORDER BY log_ratio DESC
