-- The tables of Billio and Caporin (2009), from campaigns/billio-caporin-estimates.toml and billio-caporin.toml.

-- # Table 1. GJR margins, with robust standard errors
PIVOT (
    SELECT regexp_extract(name, '\[(.*)\]', 1) AS sector, split_part(name, '[', 1) AS parameter,
        printf('%.3f (%s)', value, coalesce(printf('%.3f', std_error), '-')) AS cell
    FROM parameters JOIN campaign_runs c USING (run_id)
    WHERE campaign = 'billio-caporin-estimates' AND c.model = 'DCC' AND name LIKE '%[%'
) ON parameter IN ('omega', 'alpha', 'gamma', 'beta') USING first(cell)
ORDER BY sector;

-- # Tables 2 and 3. DCC and diagonal QFDCC
SELECT c.model, name AS parameter, round(value, 4) AS estimate, round(std_error, 4) AS std_error,
    round(value / std_error, 1) AS z
FROM parameters JOIN campaign_runs c USING (run_id)
WHERE campaign = 'billio-caporin-estimates' AND regexp_matches(name, '^[abc](\[|$)')
ORDER BY position, name;

-- # Tables 2 and 3. Log-likelihoods, and each model's likelihood ratio against the one above
SELECT c.model, f.status, round(loglik, 2) AS loglik, round(bic, 1) AS bic,
    round(2 * (loglik - lag(loglik) OVER nested), 1) AS likelihood_ratio,
    (n_params + n_moments - lag(n_params + n_moments) OVER nested)::VARCHAR AS df
FROM fits f JOIN campaign_runs c USING (run_id)
WHERE campaign = 'billio-caporin-estimates'
WINDOW nested AS (ORDER BY position)
ORDER BY position;

-- # Tables 4 and 8. Exceptions
PIVOT (
    SELECT level, level * days AS expected, model, hits
    FROM leaderboard
    WHERE campaign = 'billio-caporin'
) ON model IN ('RiskMetrics', 'CCC', 'DCC', 'QFDCC') USING first(hits)
ORDER BY level;

-- # Table 5. Kupiec's statistics. The critical values are 3.84 at 5% and 6.63 at 1%
PIVOT (
    SELECT evaluator AS test, level, model, round(value, 3) AS value
    FROM scores
    WHERE campaign = 'billio-caporin' AND evaluator LIKE 'kupiec-%' AND level IN (0.01, 0.05, 0.1)
) ON model IN ('RiskMetrics', 'CCC', 'DCC', 'QFDCC') USING first(value)
ORDER BY test, level;

-- # Table 6. Loss functions
PIVOT (
    SELECT evaluator AS loss, metric, level, model, round(value, 3) AS value
    FROM scores
    WHERE campaign = 'billio-caporin' AND evaluator IN ('lopez', 'caporin') AND level IN (0.01, 0.05, 0.1)
) ON model IN ('RiskMetrics', 'CCC', 'DCC', 'QFDCC') USING first(value)
ORDER BY loss DESC, metric, level;

-- # Table 7. Correlations between the models' VaRs, and between their exceptions
PIVOT (
    SELECT metric, level, model, versus, round(value, 3) AS value
    FROM scores
    WHERE campaign = 'billio-caporin' AND evaluator = 'model-correlation'
        AND (level = 0.01 OR metric = 'hit' AND level IN (0.05, 0.1))
) ON versus IN ('RiskMetrics', 'CCC', 'DCC', 'QFDCC') USING first(value)
ORDER BY metric DESC, level, list_position(['RiskMetrics', 'CCC', 'DCC', 'QFDCC'], model);

-- # Beyond the paper. The tick loss, with its p-value in the model confidence set
PIVOT (
    SELECT level, model, printf('%.4f (%.2f)', tick, mcs_tick_p) AS cell
    FROM leaderboard
    WHERE campaign = 'billio-caporin' AND level IN (0.01, 0.05, 0.1)
) ON model IN ('RiskMetrics', 'CCC', 'DCC', 'QFDCC') USING first(cell)
ORDER BY level;

-- # DCC's estimates in the rolling windows
SELECT name AS parameter, round(median(value), 4) AS median, round(max(value), 4) AS maximum
FROM parameters JOIN campaign_runs c USING (run_id)
WHERE campaign = 'billio-caporin' AND c.model = 'DCC' AND name IN ('a', 'b')
GROUP BY name
ORDER BY name;

-- # Status of the rolling fits
SELECT DISTINCT model, n_fits, boundary, not_converged, carried
FROM leaderboard
WHERE campaign = 'billio-caporin'
ORDER BY model;
