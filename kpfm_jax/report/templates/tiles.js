// The maps, lists and charts of one choice. Every name is written as text.
globalThis.tiles = (() => {
  const { percent, change, span, whole, quoted } = words;
  const { RISKS, byId, data } = answers;
  const find = (selector, within = document) => within.querySelector(selector);

  function element(tag, text = "", properties = {}) {
    return Object.assign(document.createElement(tag), { textContent: text }, properties);
  }

  function fillSelect(select, items, value) {
    select.replaceChildren(...items.map((item) => new Option(item.title, item.id)));
    select.value = value ?? "";
  }

  function showCautions(list, cautions) {
    list.replaceChildren(...cautions.map((text) => element("li", text)));
    list.hidden = !cautions.length;
  }

  function fill(tile, choice, caption, count, rows, cautions = sentences.cautions(choice)) {
    find(".caption", tile).textContent = caption;
    saving.offer(tile, choice, rows, cautions, !count);
  }

  // Of a group of buttons, only one is a stop of the Tab key. The arrow keys reach the others.
  function oneTabStop(buttons, chosen) {
    for (const button of buttons) button.tabIndex = button === (chosen ?? buttons[0]) ? 0 : -1;
  }

  const shade = (value, kind = "risk") =>
    value == null ? "no-stock" : `shade-${data.classes[kind].filter((low) => 100 * value >= low).length}`;
  const labels = ({ state }) => ({ option: state.sharing, limit: state.catch, metric: state.risk });
  const underAny = ({ cases }) => (cases.length > 1 ? ", under any hypothesis" : "");

  function savedRow(choice, row) {
    const { id: stock, title: name, risk, low, high, mostLoss: loss, unfished, hypothesis } = row;
    const range = {
      lowest_over_hypotheses: Math.min(...row.overHypotheses),
      highest_over_hypotheses: Math.max(...row.overHypotheses),
    };
    const more = { loss, unfished_risk: unfished, ...range, risk_with_least_movement: row.withLeastMovement };
    return { stock, name, risk, low, high, ...more, hypothesis, cautions: sentences.cautionsOfStock(choice, row) };
  }

  // `kind` is "risk" or "loss".
  function map(tile, choice, kind) {
    const [field, written] = kind === "risk" ? ["risk", percent] : ["mostLoss", change];
    const known = choice.risk.whole ? [] : choice.rows.filter((row) => row[field] != null);
    tile.hidden = !known.length;
    const rows = [];
    for (const shape of tile.querySelectorAll("[data-area]")) {
      const area = Number(shape.dataset.area);
      const worst = answers.greatest(
        known.filter((row) => row.area === area),
        (row) => row[field],
      );
      shape.setAttribute("class", `${shape.classList[0]} ${shade(worst?.[field], kind)}`);
      if (shape.tagName !== "g") continue;
      shape.classList.toggle("chosen", String(area) === choice.state.unit);
      find("tspan", shape).textContent = worst ? written(worst[field]) : "";
      if (worst) {
        shape.setAttribute("role", "button");
        rows.push(worst);
      } else for (const name of ["role", "tabindex"]) shape.removeAttribute(name);
    }
    oneTabStop([...tile.querySelectorAll("[role=button]")], find("[role=button].chosen", tile));
    const what = kind === "risk" ? "The highest chance" : "The greatest loss in a typical trial";
    const caption = `${what}, among the stocks that breed in each unit${underAny(choice)}. Click a unit to list its stocks. ${tile.dataset.credit}`;
    fill(tile, choice, caption, rows.length, () =>
      rows.map((row) => ({ ...labels(choice), area: row.area, ...savedRow(choice, row) })),
    );
  }

  // The ends of the bar around a row's risk.
  function ends(row) {
    if (row.each.length > 1) return [Math.min(...row.each.map((one) => one.risk)), row.risk];
    return [row.low ?? row.risk, row.high ?? row.risk];
  }

  function rankedItem(choice, row, top) {
    const button = element("button", "", { type: "button", value: row.id ?? "" });
    button.setAttribute("aria-pressed", row.id === choice.stock.id);
    const name = element("span", row.title, { className: "name" });
    if (row.flaw) name.append(" ", element("em", row.flaw, { className: "flaw" }));
    const bar = element("span", "", { className: "bar" });
    const [low, high] = ends(row);
    for (const [end, value] of Object.entries({ risk: row.risk, low, high }))
      bar.style.setProperty(`--${end}`, `${(100 * value) / top}%`);
    const value = element("span", "", { className: "value" });
    value.append(
      element("strong", span(row.each.map((one) => one.risk))),
      element("small", sentences.interval(choice, row)),
    );
    button.append(name, bar, value, element("span", change(row.mostLoss), { className: "loss" }));
    const item = element("li");
    item.append(button);
    return item;
  }

  function showFilters(tile, { model, state, risk }) {
    const distinct = (key, title) => [
      ...new Map(model.stocks.map((one) => [one[key], { id: one[key], title: one[title] }])).values(),
    ];
    const units = distinct("area", "place").sort((a, b) => a.id - b.id);
    fillSelect(
      find("[name=animals]", tile),
      [{ id: "", title: "All" }, ...distinct("animals", "animals")],
      state.animals,
    );
    fillSelect(find("[name=unit]", tile), [{ id: "", title: "All" }, ...units], state.unit);
    find(".filters", tile).hidden = Boolean(risk.whole);
  }

  // Every choice that is `shown` has the same scale.
  function ranking(tile, choice, shown) {
    const highest = Math.max(0.01, ...shown.flatMap(({ rows }) => rows.flatMap((row) => [row.risk, ends(row)[1]])));
    const top = Math.min(1, Math.ceil(10 * highest) / 10);
    const [list, hadFocus] = [find("ol", tile), find("li :focus", tile)];
    const { scrollTop } = list;
    showFilters(tile, choice);
    list.replaceChildren(...choice.listed.map((row) => rankedItem(choice, row, top)));
    list.scrollTop = scrollTop;
    oneTabStop([...list.querySelectorAll("button")], find("[aria-pressed=true]", list));
    if (hadFocus) find("[tabindex='0']", list)?.focus({ preventScroll: true });
    const bars = choice.cases.length > 1 ? "the range over hypotheses" : choice.model.interval;
    const caption = `Bars are ${bars}, on a line from 0% to ${percent(top)}. The last column is the greatest change in a typical trial${underAny(choice)}. Click a stock for its past and future.`;
    fill(tile, choice, choice.listed.length ? caption : "No such stock breeds there.", choice.listed.length, () =>
      choice.listed.map((row) => ({ ...labels(choice), ...savedRow(choice, row) })),
    );
  }

  // The highest risk in each of some cells.
  function points(choice, cells, ringed) {
    return cells.flatMap((cell) => {
      const each = answers.extremes({ ...choice, cell });
      if (!each.length) return [];
      const worst = answers.greatest(each, (one) => one.risk);
      const [low, high] = each.length > 1 ? ends({ ...worst, each }) : [worst.low, worst.high];
      const { title: plan } = byId(choice.model.options, cell.sharing);
      const where = { plan, id: cell.sharing, limit: cell.title, value: cell.value, [cell.unit]: cell.value };
      const look = { banded: cell.sharing === choice.cell.sharing, chosen: ringed.includes(cell) };
      return { ...where, ...look, cell, taken: answers.taken({ ...choice, cell }), risk: worst.risk, low, high };
    });
  }

  const atCell = (choice, cell) => {
    const moved = { ...choice, cell, sharing: byId(choice.model.options, cell.sharing) };
    return {
      ...moved,
      cells: choice.model.cells.filter((one) => one.sharing === cell.sharing),
      rows: answers.ranked(moved),
    };
  };

  function pointTable(rows, choice) {
    return rows.map(({ plan, limit, tonnes, scale, taken, risk, low, high, cell }) => {
      const cautions = sentences.cautions(atCell(choice, cell));
      return { plan, limit, tonnes, scale, catch_t: taken, metric: choice.risk.id, risk, low, high, cautions };
    });
  }

  const inUnitOf = ({ model, cell }) => model.cells.filter((one) => one.unit === cell.unit);

  // A plan that was run at one limit has no curve. The table of plans has it.
  function curve(tile, choice, shown) {
    const hasCurve = (cell, _, cells) => cells.some((one) => one !== cell && one.sharing === cell.sharing);
    const rowsOf = (one) => points(one, inUnitOf(one).filter(hasCurve), [one.cell]);
    const rows = rowsOf(choice);
    tile.hidden = !rows.some((row) => row.chosen);
    const band = choice.cases.length > 1 ? "its range over hypotheses" : choice.model.interval;
    const caption = `The highest risk${underAny(choice)}. Only the marks were computed; lines just join them. The ring is your choice, and the band is ${band}.`;
    fill(tile, choice, caption, rows.length, () => pointTable(rows, choice));
    const all = shown.flatMap((one) => (one === choice ? rows : rowsOf(one)));
    const top = Math.max(...all.map((row) => Math.max(row.risk, (row.banded && row.high) || 0)));
    const { unit } = choice.cell;
    const title = unit === "scale" ? "Limit, as the paper's scale" : "Limit (tonnes a year)";
    return charts.againstCatch(find(".plot", tile), tile.hidden ? [] : rows, unit, title, choice.risk.axis, top, true);
  }

  function stock(tile, choice) {
    const { model, cell, stock: row } = choice;
    const index = model.stocks.findIndex(({ id }) => id === row.id);
    const adults = (code) => (code == null ? null : Number((10 ** (code / 1000)).toPrecision(3)));
    const band = (series, path) =>
      (path?.bands[index] ?? []).map((codes, i) => {
        const [low, median, high] = codes.map(adults);
        return { series, year: path.years[i], median, low, high, dot: false };
      });
    const counts = (model.counts?.[index] ?? []).map(([year, code, isColony]) => {
      const series = isColony ? "Counts, scaled" : "Fitted targets";
      return { series, year, median: adults(code), low: null, high: null, dot: true };
    });
    const unfished = model.paths.find((path) => path.sharing === "unfished");
    const fished = model.paths.find((path) => path.sharing === cell.sharing && path.catch === cell.catch);
    const rows = [
      ...band("Past", model.past),
      ...counts,
      ...band("With no fishing", unfished),
      ...band("With this catch", fished),
    ];
    const [{ id: hypothesis }] = model.hypotheses;
    const [future] = model.futures;
    const notes = [
      rows.some((one) => one.low != null) && "Medians and 90% intervals.",
      hypothesis && `The paths are under ${quoted(hypothesis)} alone.`,
      unfished && future !== choice.future && `They are for the future ${quoted(future.title)}.`,
      unfished && future.changes && `The fished path has ${future.changes}. The other is ${future.unfished}.`,
      !fished &&
        (model.id === "all"
          ? "An average has no path: choose one scenario."
          : "No future was saved for this choice: kpfm risk --futures saves those in tonnes."),
      counts.some(({ series }) => series === "Counts, scaled") &&
        `Each colony's counts are scaled to the stock, so they show only its trend. ${data.credit}`,
    ];
    const ofPredators = choice.risk.whole ? { ...choice, risk: RISKS[0] } : choice;
    find("h3", tile).textContent = row.title;
    find(".summary", tile).textContent = sentences.stock(ofPredators, row);
    showCautions(find(".cautions", tile), sentences.ofStock(ofPredators, row));
    const table = () => rows.map(({ dot, ...one }) => ({ ...labels(choice), stock: row.id, ...one, hypothesis }));
    fill(
      tile,
      choice,
      notes.filter(Boolean).join(" "),
      rows.length,
      table,
      sentences.cautionsOfStock(ofPredators, row),
    );
    const lastFished = unfished && model.fishingYears && unfished.years[0] + model.fishingYears - 1;
    return charts.history(find(".plot", tile), rows, lastFished);
  }

  // A row of the table of plans: what is shown of one cell, and what is saved.
  function planRow(choice, cell) {
    const each = RISKS.map((risk) => answers.extremes({ ...choice, cell, risk }));
    const risks = each.map((own) => own.map((one) => one.risk));
    const most = (values) => (values.length ? Math.max(...values) : null);
    const losses = each[0].map((one) => one.hardestHit.loss).filter((loss) => loss != null);
    const depleted = choice.cases.map((own) =>
      answers.ranked({ ...choice, cell, cases: [own], risk: RISKS[0] }).reduce((sum, row) => sum + row.risk, 0),
    );
    const saved = { plan: byId(choice.model.options, cell.sharing).title, limit_t: cell.limit };
    Object.assign(saved, {
      catch_t: answers.taken({ ...choice, cell }),
      stocks_depleted: Number(most(depleted).toFixed(4)),
    });
    for (const [i, { id }] of RISKS.entries()) saved[id] = most(risks[i]);
    const range = (values, written) => (values.length ? span(values, written) : "–");
    const shown = [
      ...RISKS.map(({ title }, i) => [title, range(risks[i]), shade(most(risks[i]))]),
      ["Stock most affected", range(losses, change)],
      ["Stocks depleted", range(depleted, (mean) => mean.toFixed(2))],
      ["Catch (t)", whole(saved.catch_t)],
      ["Limit (t)", whole(cell.limit)],
    ];
    const unfished = each[2].map((one) => one.unfished).filter((value) => value != null);
    return { cell, shown, unfished, saved: { ...saved, loss: most(losses) } };
  }

  function plans(choice) {
    const { model, cell: chosen } = choice;
    const each = model.options.map((option) => model.cells.filter((cell) => cell.sharing === option.id));
    const cells = each.filter((own) => own.length).map((own) => answers.nearest(own, chosen.catch, chosen.limit));
    const rows = cells.map((cell) => planRow(choice, cell));
    const table = find(".quilt table");
    table.replaceChildren();
    const titles = ["Plan", ...rows[0].shown.map(([title]) => title)];
    table
      .createTHead()
      .insertRow()
      .append(...titles.map((title) => element("th", title, { scope: "col" })));
    const body = table.createTBody();
    for (const { cell, shown, saved } of rows) {
      const line = body.insertRow();
      if (cell === chosen) line.setAttribute("aria-current", "true");
      line.append(element("th", saved.plan, { scope: "row" }));
      for (const [title, text, className] of shown)
        line.appendChild(element("td", text, className && { className })).dataset.title = title;
    }
    const unfished = rows.flatMap((row) => row.unfished);
    const notes = [
      `${model.title}${choice.future.changes ? `, with ${choice.future.changes}` : ""}.`,
      choice.hypothesis.id && `This is under ${quoted(choice.hypothesis.id)} alone.`,
      choice.cases.length > 1 && "Ranges are over the hypotheses.",
      `Each plan is at ${chosen.title}, or the nearest limit that it was run at. Darker is worse. Predators' chances are of the stock most at risk; stocks depleted is the average number.`,
      unfished.length && `With no fishing, the chance that krill fall very low is already ${span(unfished)}.`,
    ];
    fill(find(".quilt"), choice, notes.filter(Boolean).join(" "), rows.length, () =>
      rows.map(({ cell, saved }) => ({
        ...saved,
        cautions: sentences.cautions(atCell({ ...choice, risk: RISKS[0] }, cell)),
      })),
    );
    return tradeOff(find(".trade-off"), choice, cells);
  }

  // If the plans all take much the same catch, the table has said it all.
  function tradeOff(tile, choice, cells) {
    const marks = points(choice, cells, [choice.cell]).filter((point) => point.taken != null);
    const taken = marks.map((point) => point.taken);
    tile.hidden = Math.min(...taken) >= (1 - data.unequal) * Math.max(0, ...taken);
    const caption = `The highest risk of each plan in the table${underAny(choice)}. Lower right is better. The ring is your choice.`;
    fill(tile, choice, caption, marks.length, () => pointTable(marks, choice));
    const top = Math.max(...marks.map((point) => point.risk));
    const [shown, title] = [tile.hidden ? [] : marks, "Mean catch taken (tonnes a year)"];
    return charts.againstCatch(find(".plot", tile), shown, "taken", title, choice.risk.axis, top, false);
  }

  return { find, element, fillSelect, showCautions, map, ranking, curve, stock, plans };
})();
