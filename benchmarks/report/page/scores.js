// The cells, and their scores as ranking.py works them out.

const data = JSON.parse(document.getElementById("data").textContent);
const cells = data.columns.method.map((_, k) =>
  Object.fromEntries(Object.entries(data.columns).map(([name, column]) => [name, column[k]])));

const USUAL = "usual";
const SCORES = data.metrics;

const mean = (values) => values.reduce((sum, value) => sum + value, 0) / values.length;
const distinct = (some, name) => [...new Set(some.map((cell) => cell[name]))].sort((a, b) => a - b);

function groups(some, name) {
  const found = new Map();
  for (const cell of some) {
    if (!found.has(cell[name])) found.set(cell[name], []);
    found.get(cell[name]).push(cell);
  }
  return [...found.values()];
}

// The cells that agree with `choice`, in which null stands for any value.
function matching(choice) {
  const wanted = Object.entries(choice).filter(([name, value]) => name !== "score" && value !== null);
  return cells.filter((cell) => wanted.every(([name, value]) => cell[name] === value));
}

function scoreOf(choice, some) {
  return choice.score === USUAL ? data.names.ranked_by[some[0].ranked_by] : choice.score;
}

function average(some, score) {
  const values = some.map((cell) => cell[score]);
  return SCORES[score].isError ? Math.exp(mean(values.map(Math.log))) : mean(values);
}

// Each method's score, the best first, over the scenarios that all of them ran.
function ranking(chosen, score) {
  const some = chosen.filter((cell) => cell[score] !== null);
  const count = distinct(some, "method").length;
  const shared = groups(some, "scenario").filter((own) => own.length === count).flat();
  const sign = SCORES[score].isError ? 1 : -1;
  const rows = groups(shared.length ? shared : some, "method").map((own) => {
    const seeds = groups(own, "seed").map((ofSeed) => average(ofSeed, score));
    const seconds = own.map((cell) => cell.seconds).filter((value) => value !== null);
    const found = own.map((cell) => cell.jaccard).filter((value) => value !== null);
    const outside = own.flatMap((cell) => data.names.outside[cell.outside].split(", "));
    return {
      method: own[0].method,
      outside: [...new Set(outside)].filter(Boolean).sort().join(", "),
      jaccard: found.length ? mean(found) : null,
      value: average(own, score),
      seeds: seeds.length > 1 ? [Math.min(...seeds), Math.max(...seeds)] : null,
      seconds: seconds.length ? mean(seconds) : null,
      scenarios: own.length,
      paired: shared.length > 0,
    };
  });
  for (const row of rows) {
    const better = rows.filter((other) => sign * (row.value - other.value) > 1e-9 * row.value);
    row.rank = 1 + better.length;
  }
  return rows.sort((a, b) => a.rank - b.rank);
}

// The true network's own voltage error, averaged as the methods' are; null if it has none.
function trueVoltageError(some) {
  const known = some.filter((cell) => cell.true_voltage_error !== null);
  const logs = groups(known, "scenario").map((own) => Math.log(own[0].true_voltage_error));
  return logs.length ? Math.exp(mean(logs)) : null;
}

function winners(rows, score) {
  if (!rows.length) return [];
  const useless = SCORES[score].isError ? rows[0].value > 0.999 * data.cap : rows[0].value === 0;
  return useless ? [] : rows.filter((row) => row.rank === 1);
}

function shown(value, score) {
  if (!SCORES[score].isError) return value.toFixed(2);
  return `${value < 0.1 ? Number((100 * value).toPrecision(2)) : Math.round(100 * value)}%`;
}
