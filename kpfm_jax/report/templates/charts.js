// The explorer's three charts. Names reach Vega-Lite only as data, never as an expression.
globalThis.charts = (() => {
  // A plan has the colour that it has in the figures, and a marker of its own.
  const COLOURS = new Map(answers.data.colours);
  const SHAPES = ["circle", "square", "triangle-up", "diamond", "cross", "triangle-down", "triangle-right"];
  const config = {
    font: "system-ui, sans-serif",
    view: { stroke: null },
    axis: { gridColor: "#e8ebef", labelFontSize: 11, titleFontSize: 12, titleFontWeight: 400, tickCount: 6 },
    legend: {
      orient: "bottom",
      direction: "vertical",
      title: null,
      labelLimit: 0,
      rowPadding: 4,
      labelFontSize: 11,
      symbolOpacity: 1,
    },
  };
  const number = (field, title, more = {}) => ({ field, title, type: "quantitative", ...more });
  const named = (field, rows) => ({
    field,
    type: "nominal",
    scale: { domain: [...new Set(rows.map((row) => row[field]))] },
  });
  const inWords =
    "replace(replace(replace(format(datum.value, '~s'), 'M', ' million'), 'G', ' billion'), 'T', ' trillion')";
  const AMOUNTS = {
    labelExpr: `datum.value < 1e6 ? format(datum.value, ',') : ${inWords}`,
    labelOverlap: true,
    labelSeparation: 8,
  };
  const drawn = new WeakMap();

  // Drawings of one place take turns, so that an old choice never overwrites a newer one.
  function draw(place, rows, layer, encoding) {
    const values = structuredClone(rows);
    const spec = { data: { values }, width: "container", height: 230, config, layer, encoding };
    spec.autosize = { type: "fit-x", contains: "padding" };
    const turn = async (last) => {
      last?.finalize();
      place.replaceChildren();
      return rows.length ? vegaEmbed(place, spec, { actions: false, renderer: "svg", ast: true }) : null;
    };
    const done = (drawn.get(place) ?? Promise.resolve()).then(turn, turn.bind(null, null));
    drawn.set(place, done);
    return done;
  }

  // Risk against a catch, with a line for each plan. The `chosen` rows are ringed.
  function againstCatch(place, points, x, xTitle, riskTitle, top, withBand) {
    // A legend has the whole of a long name, on several lines.
    const rows = points.map(({ cell, ...row }) => ({ ...row, lines: words.wrapped(row.plan, 44).join("\n") }));
    const plans = [...new Map(rows.map((row) => [row.lines, row.id])).values()];
    const looks = [(id) => COLOURS.get(id), (id) => SHAPES[[...COLOURS.keys()].indexOf(id) % SHAPES.length]];
    const [colour, shape] = looks.map((look) => {
      const plan = { ...named("lines", rows), legend: { labelExpr: "split(datum.label, '\\n')" } };
      plan.scale.range = plans.map(look);
      return plan;
    });
    const scale = { domain: [0, Math.max(0.1, top)], nice: true };
    const y = number("risk", riskTitle, { axis: { format: ".1~%" }, scale });
    const tooltip = [{ field: "plan" }, { field: "limit" }, number("risk", "risk", { format: ".1%" })];
    const band = {
      transform: [{ filter: { field: "banded", equal: true } }],
      mark: { type: "area", opacity: 0.13 },
      encoding: { y: number("low", riskTitle), y2: { field: "high" }, color: colour },
    };
    const layer = [
      ...(withBand ? [band] : []),
      { mark: "line", encoding: { y, color: colour, order: number("value") } },
      {
        mark: { type: "point", filled: true, size: 45, opacity: 1 },
        encoding: { y, color: colour, shape, tooltip },
      },
      {
        transform: [{ filter: { field: "chosen", equal: true } }],
        mark: { type: "point", size: 220, color: "#c77700", opacity: 1 },
        encoding: { y, tooltip },
      },
    ];
    return draw(place, rows, layer, {
      x: number(x, xTitle, { scale: { zero: true }, axis: x === "scale" ? {} : AMOUNTS }),
    });
  }

  // One stock through time: bands with their medians, counts as dots, and the last year of fishing.
  function history(place, rows, lastFished) {
    const series = named("series", rows);
    const colours = { Past: "#566270", "With no fishing": "#0072B2", "With this catch": "#D55E00" };
    series.scale.range = series.scale.domain.map((name) => colours[name] ?? "#1f2933");
    const adults = rows.flatMap((row) => [row.low, row.median, row.high]).filter(Boolean);
    const decades = Math.log10(Math.max(...adults) / Math.min(...adults));
    const steps = decades > 3 ? [1] : [1, 2, 5];
    const ticks = Array.from({ length: 16 }, (_, power) => steps.map((step) => step * 10 ** power)).flat();
    const axis = decades > 0.8 ? { ...AMOUNTS, values: ticks } : AMOUNTS;
    const y = (field) => number(field, "Adults (log scale)", { scale: { type: "log", nice: false }, axis });
    const only = (equal) => [{ filter: { field: "dot", equal } }];
    const tooltip = [{ field: "series" }, { field: "year" }, number("median", "adults", { format: ",.3r" })];
    const strokeDash = {
      condition: { test: { field: "series", equal: "With this catch" }, value: [5, 3] },
      value: [1, 0],
    };
    const layer = [
      {
        transform: only(false),
        mark: { type: "area", opacity: 0.15 },
        encoding: { y: y("low"), y2: { field: "high" } },
      },
      {
        transform: only(true),
        mark: { type: "circle", size: 16, opacity: 0.7 },
        encoding: { y: y("median"), tooltip },
      },
      { transform: only(false), mark: "line", encoding: { y: y("median"), strokeDash, tooltip } },
    ];
    const x = number("year", null, { scale: { zero: false, nice: false }, axis: { format: "d" } });
    const has = [(row) => row.low != null, (row) => row.dot, (row) => !row.dot];
    const used = layer.filter((_, i) => rows.some(has[i]));
    const layers = [{ layer: used, encoding: { x, color: { ...series, legend: { columns: 2 } } } }];
    if (lastFished) {
      const at = { data: { values: [{ year: lastFished }] }, encoding: { x } };
      const text = `Fishing ends, ${lastFished}`;
      layers.push({ ...at, mark: { type: "rule", color: "#566270", strokeDash: [2, 3] } });
      layers.push({ ...at, mark: { type: "text", text, y: -7, align: "right", dx: 30, color: "#566270" } });
    }
    return draw(place, rows, layers, {});
  }

  return { againstCatch, history };
})();
