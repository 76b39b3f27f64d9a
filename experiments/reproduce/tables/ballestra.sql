-- The tables of Ballestra, De Blasis and Pacelli (2025), from campaigns/ballestra.toml.
-- *, ** and *** mark a robust t-ratio that is significant at 10%, 5% and 1%; ? marks an estimate that has none.

-- # Table 5. GARCH margins
PIVOT (
    SELECT c.dataset, replace(regexp_extract(name, '\[(.*)\]', 1), c.dataset, 'currency') AS series,
        split_part(name, '[', 1) AS parameter,
        printf('%.4f%-3s', value, CASE WHEN std_error IS NULL THEN '?' ELSE
            repeat('*', len([z FOR z IN [1.645, 1.960, 2.576] IF abs(value) > z * std_error])) END) AS cell
    FROM parameters JOIN campaign_runs c USING (run_id)
    WHERE campaign = 'ballestra' AND c.model = 'DCC scalar' AND name LIKE '%[%'
) ON dataset USING first(cell)
ORDER BY list_position(['WTI', 'Brent', 'currency'], series), list_position(['omega', 'alpha', 'beta'], parameter);

-- # Table 6. Multivariate parameters
SELECT * EXCLUDE (place) FROM (
    PIVOT (
        SELECT c.dataset, dense_rank() OVER (PARTITION BY c.dataset ORDER BY position) AS place, c.model,
            replace(name, c.dataset, 'currency') AS parameter,
            printf('%.4f%-3s', value, CASE WHEN std_error IS NULL THEN '?' ELSE
                repeat('*', len([z FOR z IN [1.645, 1.960, 2.576] IF abs(value) > z * std_error])) END) AS cell
        FROM parameters JOIN campaign_runs c USING (run_id)
        WHERE campaign = 'ballestra' AND regexp_matches(name, '^[ab](\[|$)')
    ) ON dataset USING first(cell)
)
ORDER BY place, parameter;

-- # Table 6. Log-likelihoods
PIVOT (
    SELECT c.dataset, c.model, round(loglik, 2) AS loglik
    FROM fits JOIN campaign_runs c USING (run_id)
    WHERE campaign = 'ballestra'
) ON dataset USING first(loglik)
ORDER BY AUD DESC;

-- # Table 7. Kupiec's statistic for the 5% VaR, with its p-value
SELECT dataset AS currency, model,
    first(cell) FILTER (portfolio = 'equal') AS equal,
    first(cell) FILTER (portfolio = 'mix') AS mix,
    first(cell) FILTER (portfolio = 'long-short') AS long_short
FROM (
    SELECT dataset, model, portfolio, printf('%.3f (%.3f)', value, p_value) AS cell
    FROM scores
    WHERE campaign = 'ballestra' AND evaluator = 'kupiec-pof'
)
GROUP BY ALL
ORDER BY currency, model;

-- # Table 7 in sum, over the 21 pairs of a currency and a portfolio
SELECT model, count(*) FILTER (kupiec_p < 0.05) AS rejections, round(100 * avg(hit_rate), 2) AS hit_percent,
    min(days) AS days
FROM leaderboard
WHERE campaign = 'ballestra'
GROUP BY model
ORDER BY model;

-- # Status of the fits
SELECT c.model, f.status, string_agg(c.dataset, ' ' ORDER BY c.dataset) AS currencies
FROM fits f JOIN campaign_runs c USING (run_id)
WHERE campaign = 'ballestra'
GROUP BY ALL
ORDER BY ALL;
