// From what a reader asks for to the computed numbers. Nothing here is interpolated.
globalThis.answers = (() => {
  const data = JSON.parse(document.getElementById("data").textContent);
  const { models } = data;
  const RISKS = [
    { id: "health", title: "Predators are depleted", axis: "Highest chance of depletion" },
    { id: "resilience", title: "Predators do not recover", axis: "Highest chance of not recovering" },
    { id: "productivity", title: "Krill fall very low", axis: "Chance of very low krill", whole: "Krill" },
    { id: "services", title: "The limit is not caught", axis: "Share of the limit not caught", whole: "The fishery" },
  ];
  const byId = (items, id) => items.find((item) => item.id === id);
  const greatest = (items, size) => items.reduce((best, item) => (size(item) > size(best) ? item : best), items[0]);

  // Of some cells, that at the wanted limit, or else the nearest to it in tonnes.
  function nearest(cells, key, limit) {
    const gap = (cell) =>
      cell.catch === key ? -1 : Math.abs(Math.log((cell.limit + 1) / (limit + 1))) + (cell.unit === "scale");
    return greatest(cells, (cell) => -gap(cell));
  }

  // What a model may be seen under. Several hypotheses are first offered together, with no name.
  function hypothesesOf(model) {
    const each = model.hypotheses.map((one) => ({ ...one, title: `Only ${words.quoted(one.id)}` }));
    return each.length > 1 ? [{ id: "", title: `All ${each.length}, as a range` }, ...each] : each;
  }

  // One stock's numbers, or those of the whole area, in one cell and case.
  function numbers(own, cell, metric, owner) {
    const [risk, low, high, unfished] = own.risks[metric.id]?.[cell]?.[owner] ?? [];
    const ofStock = (table) => (metric.whole ? null : table[cell]?.[owner]) ?? [];
    const [loss, lossLow, lossHigh] = ofStock(own.losses).map((x) => (x == null ? x : x / data.lossUnits));
    return {
      hypothesis: own.hypothesis,
      risk,
      low,
      high,
      unfished,
      loss,
      lossLow,
      lossHigh,
      halving: ofStock(own.halving),
    };
  }

  // A row for each stock, or one for the whole area, from the highest risk and then the greatest loss.
  // Its own numbers are those of its worst case, and `each` has every case that is shown.
  function ranked({ model, cases, everyCase, cell, risk }) {
    const index = model.cells.indexOf(cell);
    const rows = (risk.whole ? [{ title: risk.whole }] : model.stocks).map((owner, i) => {
      const under = (some) => some.map((own) => numbers(own, index, risk, i)).filter((one) => one.risk != null);
      const each = under(cases);
      const losses = each.map((one) => one.loss).filter((loss) => loss != null);
      return {
        ...owner,
        ...greatest(each, (one) => one.risk),
        each,
        losses,
        mostLoss: losses.length ? Math.max(...losses) : null,
        overHypotheses: under(everyCase).map((one) => one.risk),
        withLeastMovement: model.leastMovement?.risks[risk.id]?.[index]?.[i]?.[0],
      };
    });
    return rows.filter((row) => row.each.length).sort((a, b) => b.risk - a.risk || b.mostLoss - a.mostLoss);
  }

  // The highest risk and the greatest loss of any stock, in each case that is shown.
  function extremes(choice) {
    return choice.cases.flatMap((own) => {
      const rows = ranked({ ...choice, cases: [own] });
      return rows.length ? [{ ...rows[0], hardestHit: greatest(rows, (row) => row.loss) }] : [];
    });
  }

  function taken({ model, cases, cell }) {
    return cases[0].taken[model.cells.indexOf(cell)]?.[0][0] ?? cell.taken;
  }

  // The nearest choice that was computed. `replaced` names what was wanted and could not be had.
  function resolve(wanted) {
    const model = byId(models, wanted.model) ?? models[0];
    const asked = byId(model.options, wanted.sharing) ?? byId(model.options, model.first.sharing);
    const cells = model.cells.filter((cell) => cell.sharing === asked.id);
    const key = wanted.catch ?? model.first.catch;
    const limit = [model, ...models].flatMap((one) => one.cells).find((cell) => cell.catch === key)?.limit;
    const cell = nearest(cells.length ? cells : model.cells, key, limit ?? (Number(key) || 620000));
    const risk = byId(RISKS, wanted.risk) ?? RISKS[0];
    const hypothesis = byId(hypothesesOf(model), wanted.hypothesis) ?? hypothesesOf(model)[0];
    const future = byId(model.futures, wanted.future) ?? model.futures[0];
    const everyCase = model.cases.filter((own) => own.future === future.id);
    const cases = everyCase.filter((own) => !hypothesis.id || own.hypothesis === hypothesis.id);
    const choice = { model, sharing: byId(model.options, cell.sharing), cells, cell, risk, hypothesis, future };
    Object.assign(choice, { cases, everyCase });

    const rows = ranked(choice);
    const stocks = risk.whole ? ranked({ ...choice, risk: RISKS[0] }) : rows;
    const unit = stocks.find((row) => String(row.area) === wanted.unit)?.area;
    const animals = stocks.find((row) => row.animals === wanted.animals)?.animals;
    const listed = stocks.filter((row) => (!unit || row.area === unit) && (!animals || row.animals === animals));
    const picked = byId(stocks, wanted.stock);
    const state = { catch: cell.catch, sharing: cell.sharing, model: model.id, risk: risk.id, stock: picked?.id };
    Object.assign(state, { hypothesis: hypothesis.id, future: future.id, unit: unit && String(unit), animals });
    const replaced = Object.keys(state).filter((name) => wanted[name] && wanted[name] !== state[name]);
    const stock = picked ?? listed[0] ?? stocks[0] ?? model.stocks[0];
    return { ...choice, rows, listed: risk.whole ? rows : listed, stock, state, replaced };
  }

  return { data, RISKS, byId, greatest, nearest, hypothesesOf, ranked, extremes, taken, resolve };
})();
