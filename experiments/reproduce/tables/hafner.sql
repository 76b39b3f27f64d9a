-- The tables of Hafner, Herwartz and Maxand (2022), from campaigns/hafner.toml.

-- # Section 4. BEKK's A and B with robust t-ratios, and the rotation
SELECT * FROM (
    PIVOT (
        SELECT split_part(name, '[', 1) AS matrix, regexp_extract(name, '\[(\w+)', 1) AS "row",
            regexp_extract(name, '(\w+)\]', 1) AS "column",
            printf('%.3f', value) || coalesce(printf(' (%.2f)', value / std_error), '') AS cell
        FROM parameters JOIN campaign_runs c USING (run_id)
        WHERE campaign = 'hafner' AND c.model = 'identified' AND matrix IN ('A', 'B', 'rotation')
    ) ON "column" IN ('rrdjia', 'rrarg', 'rrbra', 'rrchl') USING first(cell)
)
ORDER BY matrix, list_position(['rrdjia', 'rrarg', 'rrbra', 'rrchl'], "row");

-- # Section 4. Independence of the shocks, and the equal weights' mean kurtosis less 1
SELECT c.model, f.status, round(loglik, 2) AS loglik,
    round(first(value) FILTER (name = 'lambda'), 2) AS statistic,
    printf('%.2g', first(value) FILTER (name = 'p_value')) AS p_value,
    (SELECT round(avg(kurtosis) - 1, 2) FROM risk r
        WHERE r.campaign = 'hafner' AND r.model = c.model AND portfolio = 'P1') AS kurtosis_less_1
FROM parameters JOIN fits f USING (run_id) JOIN campaign_runs c USING (run_id)
WHERE campaign = 'hafner'
GROUP BY c.model, f.status, loglik
ORDER BY c.model DESC;

-- # Figure 1 in sum. The mean response of each market (row) to each shock (column)
PIVOT (
    SELECT c.model, asset, shock, value
    FROM transmission JOIN campaign_runs c USING (run_id)
    WHERE campaign = 'hafner'
) ON shock IN ('rrdjia', 'rrarg', 'rrbra', 'rrchl') USING round(avg(value), 2)
ORDER BY model DESC, list_position(['rrdjia', 'rrarg', 'rrbra', 'rrchl'], asset);

-- # Table 3. Each cell is symmetric / identified. L1 and M1 are in percent; for M1 and M2, gamma is 1 - level
PIVOT (
    SELECT panel, coalesce(portfolio, 'average') AS portfolio, level,
        printf('%.3f / %.3f', avg(value) FILTER (model = 'symmetric'), avg(value) FILTER (model = 'identified')) AS cell
    FROM (
        SELECT panel, portfolio, level, model, factor * value AS value
        FROM scores JOIN (
            VALUES ('coverage', 'rate', 'L1 coverage', 100), ('coverage', 'excess', 'L2 excess', 1),
                ('iqr-coverage', 'coverage', 'L3 quartiles', 1), ('kar-coverage', 'exceedance', 'M1 coverage', 100),
                ('kar-coverage', 'iqr', 'M2 quartiles', 1)
        ) AS panels(evaluator, metric, panel, factor) USING (evaluator, metric)
        WHERE campaign = 'hafner'
    )
    GROUP BY panel, level, ROLLUP (portfolio)
) ON level USING first(cell)
ORDER BY panel, portfolio;

-- # Section 4.2. Hits of all six portfolios, and those between the tail's quartiles
SELECT level, model, count(*) AS hits, count(*) FILTER (realized BETWEEN tail_q1 AND tail_q3) AS between_quartiles,
    count(DISTINCT date) AS distinct_weeks
FROM risk
WHERE campaign = 'hafner' AND hit
GROUP BY ALL
ORDER BY level, model DESC;

-- # Figure 2 in sum. The share of weeks in which the identified model is the more cautious
SELECT level, round(avg((i.var < s.var)::INTEGER), 3) AS by_var,
    round(avg((i.excess_shortfall < s.excess_shortfall)::INTEGER), 3) AS by_excess_shortfall
FROM risk i JOIN risk s USING (campaign, portfolio, level, date)
WHERE campaign = 'hafner' AND portfolio = 'P1' AND level <= 0.025 AND i.model = 'identified' AND s.model = 'symmetric'
GROUP BY level
ORDER BY level;
