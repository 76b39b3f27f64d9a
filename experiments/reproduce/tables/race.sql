-- The race, from campaigns/race-oil.toml and race-americas.toml.
-- In brackets is the p-value in the model confidence set: a model is in the 90% set from 0.10 up.

-- # The covariance: QLIKE, and the realised variance of the minimum-variance portfolio
SELECT dataset, model, days, printf('%.4f (%.3f)', qlike, mcs_qlike_p) AS qlike,
    printf('%.4f (%.3f)', realized_variance, mcs_realized_variance_p) AS minimum_variance
FROM leaderboard l
WHERE campaign LIKE 'race-%' AND portfolio = 'minvar' AND level = 0.01
ORDER BY dataset DESC, round(l.qlike, 8), model;

-- # QLIKE on oil, without the two days that WTI's missing quote of 2021-11-26 distorts
SELECT model, round(avg(value), 4) AS qlike, count(*) AS days
FROM losses
WHERE campaign = 'race-oil' AND evaluator = 'qlike' AND date NOT IN ('2021-11-26', '2021-11-29')
GROUP BY model
ORDER BY qlike, model;

-- # QLIKE on oil, on the five worst days
PIVOT (
    SELECT date, model, round(value, 1) AS value, round(avg(value) OVER (PARTITION BY date), 1) AS all_models
    FROM losses
    WHERE campaign = 'race-oil' AND evaluator = 'qlike'
) ON model IN ('dcc', 'ccc', 'ch-dcc scalar', 'ch-dcc full', 'bekk full') USING first(value)
ORDER BY all_models DESC
LIMIT 5;

-- # The tail of the equally weighted portfolio
SELECT dataset, level, model, hits, round(level * days, 1) AS expected, round(kupiec_p, 3) AS kupiec_p,
    printf('%.4f (%.3f)', tick, mcs_tick_p) AS tick, printf('%.4f (%.3f)', fz0, mcs_fz0_p) AS fz0
FROM leaderboard l
WHERE campaign LIKE 'race-%' AND portfolio = 'equal'
ORDER BY dataset DESC, level, l.tick, model;

-- # Status of the fits
SELECT DISTINCT dataset, model, n_fits, boundary, not_converged, carried
FROM leaderboard
WHERE campaign LIKE 'race-%'
ORDER BY dataset DESC, model;
