// The explorer. It shows only computed cells, and writes every name as text.
(() => {
  const { models, classes, credit } = JSON.parse(document.getElementById("data").textContent);
  const RISKS = [
    { id: "health", title: "Predators are depleted", axis: "Highest chance of depletion" },
    { id: "resilience", title: "Predators do not recover", axis: "Highest chance of not recovering" },
    { id: "productivity", title: "Krill fall very low", axis: "Chance of very low krill", whole: "Krill" },
    { id: "services", title: "The limit is not caught", axis: "Share of the limit not caught", whole: "The fishery" },
  ];
  const KEYS = ["catch", "sharing", "model", "risk", "stock"];
  const find = (selector, within = document) => within.querySelector(selector);
  const byId = (items, id) => items.find((item) => item.id === id);
  const PLANS = [...new Set(models.flatMap((model) => model.options.map((option) => option.id)))];
  const tables = new WeakMap();

  function element(tag, text = "", properties = {}) {
    return Object.assign(document.createElement(tag), { textContent: text }, properties);
  }

  // As in words.py: it reads 0% or 100% only if it is exactly that.
  function percent(share) {
    if (share == null) return "–";
    if (share > 0 && share < 0.0005) return "<0.1%";
    if (share >= 0.9995 && share < 1) return ">99.9%";
    const digits = (share > 0 && share < 0.0995) || (share > 0.99 && share < 1) ? 1 : 0;
    const exact = 100 * share;
    // Python and R round an exact tie to the even digit.
    const isTie = (exact * (digits ? 4 : 2)) % 2 === 1;
    const even = (2 * Math.round((exact * 10 ** digits) / 2)) / 10 ** digits;
    return `${(isTie ? even : exact).toFixed(digits)}%`;
  }
  const whole = (value) => value?.toLocaleString("en-GB") ?? "–";
  const shade = (risk) => (risk == null ? "no-stock" : `shade-${classes.filter((low) => 100 * risk >= low).length}`);

  function save(tile) {
    const rows = tables.get(tile);
    // A spreadsheet would evaluate text that starts like a formula.
    const cell = (x) =>
      typeof x === "string" ? `"${x.replace(/^\s*[=+\-@]|^[\t\r]/, "'$&").replaceAll('"', '""')}"` : (x ?? "");
    const lines = [Object.keys(rows[0]), ...rows.map(Object.values)].map((row) => row.map(cell).join(","));
    const href = URL.createObjectURL(new Blob([`\ufeff${lines.join("\r\n")}\r\n`], { type: "text/csv" }));
    element("a", "", { href, download: `${tile.classList[1]}.csv` }).click();
    setTimeout(() => URL.revokeObjectURL(href), 60000);
  }

  function fill(tile, choice, rows, caption) {
    tables.set(
      tile,
      rows.map((row) => ({ model: choice.model.id, ...row })),
    );
    find(".save", tile).disabled = !rows.length;
    if (caption !== undefined) find(":scope > .caption", tile).textContent = caption;
  }

  // Of some cells, that at the wanted limit, or else the nearest to it in tonnes.
  function nearest(cells, key, limit) {
    const gap = (cell) =>
      cell.catch === key ? -1 : Math.abs(Math.log((cell.limit + 1) / (limit + 1))) + (cell.unit === "scale");
    return cells.reduce((best, cell) => (gap(cell) < gap(best) ? cell : best));
  }

  // One row for each stock, or one for the whole area, from the highest risk.
  function ranked(model, cell, risk) {
    const owners = risk.whole ? [{ title: risk.whole }] : model.stocks;
    const rows = (cell.risks[risk.id] ?? []).map(([value, low, high], i) => ({ ...owners[i], risk: value, low, high }));
    return rows.filter((row) => row.risk != null).sort((a, b) => b.risk - a.risk);
  }

  function resolve(wanted) {
    const model = byId(models, wanted.model) ?? models[0];
    const sharing = byId(model.options, wanted.sharing) ?? byId(model.options, model.first.sharing);
    const cells = model.cells.filter((cell) => cell.sharing === sharing.id);
    const key = wanted.catch ?? model.first.catch;
    const limit = [model, ...models].flatMap((one) => one.cells).find((cell) => cell.catch === key)?.limit;
    const cell = nearest(cells.length ? cells : model.cells, key, limit ?? (Number(key) || 620000));
    const risk = byId(RISKS, wanted.risk) ?? RISKS[0];
    const rows = ranked(model, cell, risk);
    const picked = byId(model.stocks, wanted.stock);
    const stock =
      picked ?? byId(model.stocks, (risk.whole ? ranked(model, cell, RISKS[0]) : rows)[0]?.id) ?? model.stocks[0];
    const state = { catch: cell.catch, sharing: cell.sharing, model: model.id, risk: risk.id, stock: picked?.id };
    return { model, sharing: byId(model.options, cell.sharing), cells, cell, risk, rows, stock, state };
  }

  function showControls(panel, { model, cells, state }) {
    const sorted = cells.toSorted((a, b) => b.unit.localeCompare(a.unit) || a.value - b.value);
    const lists = {
      catch: sorted.map((cell) => ({ id: cell.catch, title: cell.title })),
      sharing: model.options,
      model: models,
      risk: RISKS,
    };
    for (const [name, items] of Object.entries(lists)) {
      const select = find(`[name=${name}]`, panel);
      select.replaceChildren(...items.map((item) => new Option(item.title, item.id)));
      select.value = state[name];
    }
  }

  function showVerdict(panel, { model, sharing, cell, risk, rows }) {
    const baseline = model.changes ? `its level ${model.unfished}` : "its unfished level";
    const changes = model.changes ? ` and with ${model.changes},` : "";
    const meaning = {
      health: `the highest chance that a stock ends ${model.fishing} below ${model.depleted} of ${baseline}`,
      resilience: `the highest chance that a stock is still below ${model.depleted} of ${baseline} after ${model.recovery}`,
      productivity:
        "the chance that krill fall below 20% of their level before fishing, which poor recruitment alone can bring,",
      services: "the median share of the limit that is not caught",
    }[risk.id];
    const whose = risk.whole || !rows[0]?.risk ? "" : ` Most at risk: ${rows[0].title}.`;
    const taken =
      cell.taken == null
        ? ""
        : ` The fleet takes ${whole(cell.taken)} t a year, on average over ${whole(cell.trials)} trials.`;
    const range = rows.length ? ` (${percent(rows[0].low)} to ${percent(rows[0].high)}, ${model.interval})` : "";
    const value = element("strong", rows.length ? percent(rows[0].risk) : "not known");
    find(".verdict > p", panel).replaceChildren(
      `At ${cell.title}, ${sharing.words},${changes} ${meaning} is `,
      value,
      `${range}.${whose}${taken}`,
    );
    // Those of the first model stand in the opening.
    const cautions = [...model.cautions.filter((text) => !models[0].cautions.includes(text)), ...sharing.cautions];
    if (models[0].today && !model.today)
      cautions.push("This model starts from the end of its own history, not from today.");
    if (cell.unit === "scale")
      cautions.push(
        "This limit is a share of the model's own krill, so it is another tonnage in each scenario or draw.",
      );
    find(".cautions", panel).replaceChildren(
      ...cautions.map((text) => element("p", `Caution. ${text}`, { className: "note" })),
    );
  }

  const labels = ({ state }) => ({ option: state.sharing, limit: state.catch, metric: state.risk });

  function showMap(tile, choice) {
    const rows = [];
    for (const shape of tile.querySelectorAll("[data-area]")) {
      const area = Number(shape.dataset.area);
      const worst = choice.rows.find((row) => row.area === area);
      shape.setAttribute("class", `${shape.classList[0]} ${shade(worst?.risk)}`);
      if (shape.tagName !== "g") continue;
      shape.classList.toggle("chosen", Boolean(worst) && area === choice.stock.area);
      find("tspan", shape).textContent = worst ? percent(worst.risk) : "";
      if (worst) rows.push({ ...labels(choice), area, stock: worst.id, name: worst.title, risk: worst.risk });
    }
    const text = "The highest chance among the stocks that breed in each unit. Click one for that stock.";
    find("figcaption", tile).textContent = choice.risk.whole
      ? "This risk is one number for the whole area, so it has no map."
      : text;
    fill(tile, choice, rows);
  }

  function showRanking(tile, choice) {
    const top = Math.min(1, Math.ceil(10 * Math.max(0.01, ...choice.rows.map((row) => row.high ?? row.risk))) / 10);
    const hadFocus = find("li :focus", tile);
    const items = choice.rows.map((row) => {
      const button = element("button", "", { type: "button", value: row.id ?? "", disabled: !row.id });
      button.setAttribute("aria-pressed", row.id === choice.stock.id);
      const bar = element("span", "", { className: "bar" });
      for (const end of ["risk", "low", "high"])
        bar.style.setProperty(`--${end}`, `${(100 * (row[end] ?? row.risk)) / top}%`);
      const value = element("span", "", { className: "value" });
      value.append(
        element("strong", percent(row.risk)),
        element("small", `${percent(row.low)} to ${percent(row.high)}`),
      );
      button.append(element("span", row.title), bar, value);
      const item = element("li");
      item.append(button);
      return item;
    });
    const list = find("ol", tile);
    const { scrollTop } = list;
    list.replaceChildren(...items);
    list.scrollTop = scrollTop;
    if (hadFocus) find("[aria-pressed=true]", tile)?.focus({ preventScroll: true });
    const rows = choice.rows.map(({ id, title, risk, low, high }) => ({
      ...labels(choice),
      stock: id,
      name: title,
      risk,
      low,
      high,
    }));
    fill(
      tile,
      choice,
      rows,
      `Bars are ${choice.model.interval}, on a line from 0% to ${percent(top)}. Click a stock for its past and future.`,
    );
  }

  function curveRows({ model, risk, cell: chosen }, cells, ringed) {
    return cells.flatMap((cell) =>
      ranked(model, cell, risk)
        .slice(0, 1)
        .map((worst) => ({
          plan: byId(model.options, cell.sharing).title,
          limit: cell.title,
          number: PLANS.indexOf(cell.sharing),
          value: cell.value,
          [cell.unit]: cell.value,
          taken: cell.taken,
          risk: worst.risk,
          low: worst.low,
          high: worst.high,
          banded: cell.sharing === chosen.sharing,
          chosen: ringed.includes(cell),
        })),
    );
  }
  const curveTable = (rows, { risk: { id } }) =>
    rows.map(({ plan, limit, tonnes, scale, taken, risk, low, high }) => ({
      plan,
      limit,
      tonnes,
      scale,
      catch_t: taken,
      metric: id,
      risk,
      low,
      high,
    }));

  function showCurve(tile, choice) {
    const { model, cell, risk } = choice;
    const rows = curveRows(
      choice,
      model.cells.filter((one) => one.unit === cell.unit),
      [cell],
    );
    fill(
      tile,
      choice,
      curveTable(rows, choice),
      `Only the marks were computed; lines just join them. The ring is your choice, and the band is ${model.interval}.`,
    );
    const title = cell.unit === "scale" ? "Limit, as the paper's scale" : "Limit (tonnes a year)";
    return charts.againstCatch(find(".plot", tile), rows, cell.unit, title, risk.axis, true);
  }

  function showStock(tile, choice) {
    const { model, cell, stock } = choice;
    const index = model.stocks.indexOf(stock);
    const adults = (code) => (code == null ? null : Number((10 ** (code / 1000)).toPrecision(3)));
    const band = (series, path) =>
      (path?.bands[index] ?? []).map((ends, i) => {
        const [low, median, high] = ends.map(adults);
        return { series, year: path.years[i], median, low, high, dot: false };
      });
    const counts = (model.counts?.[index] ?? []).map(([year, code, isColony]) => ({
      series: isColony ? "Counts, scaled" : "Fitted targets",
      year,
      median: adults(code),
      low: null,
      high: null,
      dot: true,
    }));
    const unfished = model.futures.find((path) => path.sharing === "unfished");
    const fished = model.futures.find((path) => path.sharing === cell.sharing && path.catch === cell.catch);
    const rows = [
      ...band("Past", model.past),
      ...counts,
      ...band("With no fishing", unfished),
      ...band("With this catch", fished),
    ];
    const notes = [
      rows.some((row) => row.low != null) && "Medians and 90% intervals.",
      unfished && `The future is ${model.fishing}, and then none.`,
      unfished && model.changes && `The fished path has ${model.changes}. The other is ${model.unfished}.`,
      !fished &&
        (model.id === "all"
          ? "An average has no path: choose one scenario."
          : "No future was saved for this choice: kpfm risk --futures saves those in tonnes."),
      counts.some((row) => row.series === "Counts, scaled") &&
        `Each colony's counts are scaled to the stock, so they show only its trend. ${credit}`,
    ];
    find("h3", tile).textContent = stock.title;
    fill(
      tile,
      choice,
      rows.map(({ dot, ...row }) => ({ ...labels(choice), stock: stock.id, ...row })),
      notes.filter(Boolean).join(" "),
    );
    return charts.history(find(".plot", tile), rows);
  }

  function showPlans(choice) {
    const { model, cell: chosen } = choice;
    const each = model.options.map((option) => model.cells.filter((cell) => cell.sharing === option.id));
    const cells = each.filter((own) => own.length).map((own) => nearest(own, chosen.catch, chosen.limit));
    const rows = cells.map((cell) => ({
      plan: byId(model.options, cell.sharing).title,
      limit_t: cell.limit,
      catch_t: cell.taken,
      stocks_depleted: Number(
        ranked(model, cell, RISKS[0])
          .reduce((sum, row) => sum + row.risk, 0)
          .toFixed(4),
      ),
      ...Object.fromEntries(RISKS.map((risk) => [risk.id, ranked(model, cell, risk)[0]?.risk])),
    }));
    const table = find(".quilt table");
    table.replaceChildren();
    const titles = ["Plan", ...RISKS.map((risk) => risk.title), "Stocks depleted", "Catch (t)", "Limit (t)"];
    table
      .createTHead()
      .insertRow()
      .append(...titles.map((title) => element("th", title, { scope: "col" })));
    const body = table.createTBody();
    rows.forEach((row, i) => {
      const line = body.insertRow();
      if (cells[i] === chosen) line.setAttribute("aria-current", "true");
      line.append(element("th", row.plan, { scope: "row" }));
      line.append(...RISKS.map(({ id }) => element("td", percent(row[id]), { className: shade(row[id]) })));
      line.append(
        ...[row.stocks_depleted.toFixed(2), whole(row.catch_t), whole(row.limit_t)].map((text) => element("td", text)),
      );
    });
    const caption = `${model.title}. Each plan is at ${chosen.title}, or the nearest limit that it was run at. Darker is worse, on the map's scale. Predators' chances are of the stock most at risk; stocks depleted is the average number.`;
    fill(find(".quilt"), choice, rows, caption);
    const points = curveRows(
      choice,
      model.cells.filter((cell) => cell.unit === chosen.unit || cells.includes(cell)),
      cells,
    );
    const joined = points.filter((point) => point.taken != null);
    fill(find(".trade-off"), choice, curveTable(joined, choice), "Lower right is better. Rings mark the table's rows.");
    return charts.againstCatch(
      find(".trade-off .plot"),
      joined,
      "taken",
      "Mean catch taken (tonnes a year)",
      choice.risk.axis,
      false,
    );
  }

  let states = [];
  let drawings = 0;

  function newPanel(index) {
    const panel = find("#choice").content.firstElementChild.cloneNode(true);
    panel.setAttribute("aria-label", `Choice ${index + 1}`);
    find(".where", panel).append(find("#opening .map").cloneNode(true));
    const choose = (change) => show(states.with(index, { ...states[index], ...change }));
    panel.addEventListener("change", ({ target }) => choose({ [target.name]: target.value }));
    panel.addEventListener("click", ({ target }) => {
      const area = Number(target.closest("[data-area]")?.dataset.area);
      const stock =
        target.closest("li button")?.value ?? resolve(states[index]).rows.find((row) => row.area === area)?.id;
      if (stock) choose({ stock });
    });
    return find("#choices").appendChild(panel);
  }

  async function show(wanted) {
    const choices = wanted.map(resolve);
    states = choices.map((choice) => choice.state);
    const pairs = states.flatMap((state, i) =>
      KEYS.filter((key) => state[key]).map((key) => [key + (i ? "2" : ""), state[key]]),
    );
    history.replaceState(null, "", `#${new URLSearchParams(pairs)}`);
    find("#compare").checked = choices.length > 1;
    find("#choices").children[choices.length]?.remove();
    const panels = choices.map((_, i) => find("#choices").children[i] ?? newPanel(i));
    const turn = ++drawings;
    find("#explorer").setAttribute("aria-busy", "true");
    const drawn = choices.flatMap((choice, i) => {
      showControls(panels[i], choice);
      showVerdict(panels[i], choice);
      showMap(find(".where", panels[i]), choice);
      showRanking(find(".ranking", panels[i]), choice);
      return [showCurve(find(".curve", panels[i]), choice), showStock(find(".stock", panels[i]), choice)];
    });
    await Promise.all([...drawn, showPlans(choices[0])]);
    if (turn === drawings) find("#explorer").setAttribute("aria-busy", "false");
  }

  function followAddress() {
    const given = new URLSearchParams(location.hash.slice(1));
    const read = (suffix) => Object.fromEntries(KEYS.map((key) => [key, given.get(key + suffix)]));
    const fold = [...document.querySelectorAll(".fold")].find((section) => `#${section.id}` === location.hash);
    if (fold) find("details", fold).open = true;
    show(
      fold && states.length ? states : KEYS.some((key) => given.has(`${key}2`)) ? [read(""), read("2")] : [read("")],
    );
    fold?.scrollIntoView();
  }

  for (const part of document.querySelectorAll(".with-scripts, .without-scripts")) part.hidden = !part.hidden;
  find("#compare").addEventListener("change", ({ target }) =>
    show(target.checked ? [states[0], states[0]] : [states[0]]),
  );
  document.addEventListener("click", ({ target }) => target.matches(".save") && save(target.closest(".tile")));
  addEventListener("hashchange", followAddress);
  followAddress();
})();
