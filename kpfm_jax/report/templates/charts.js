// The explorer's three charts. Names reach Vega-Lite only as data, never as an expression.
globalThis.charts = (() => {
  // Paul Tol's muted colours. Plans differ in their markers too.
  const COLOURS = ["#332288", "#44AA99", "#882255", "#999933", "#6FB7DD", "#CC6677", "#117733", "#AA4499"];
  const SHAPES = ["circle", "square", "triangle-up", "diamond", "cross", "triangle-down", "triangle-right"];
  const config = {
    font: "system-ui, sans-serif",
    view: { stroke: null },
    axis: { gridColor: "#e8ebef", labelFontSize: 11, titleFontSize: 12, titleFontWeight: 400, tickCount: 6 },
    legend: {
      orient: "bottom",
      direction: "vertical",
      title: null,
      labelLimit: 330,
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
  function againstCatch(place, rows, x, xTitle, riskTitle, withBand) {
    // A plan keeps its colour and marker in every chart.
    const numbers = [...new Map(rows.map((row) => [row.plan, row.number])).values()];
    const [colour, shape] = [COLOURS, SHAPES].map((range) => {
      const plan = named("plan", rows);
      plan.scale.range = numbers.map((n) => range[n % range.length]);
      return plan;
    });
    const top = Math.max(0.1, ...rows.map((row) => (withBand && row.banded && row.high) || row.risk));
    const y = number("risk", riskTitle, { axis: { format: ".1~%" }, scale: { domain: [0, top], nice: true } });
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
      x: number(x, xTitle, { scale: { zero: true }, axis: { format: x === "scale" ? "" : "~s" } }),
    });
  }

  // One stock through time: bands with their medians, and counts as dots.
  function history(place, rows) {
    const series = named("series", rows);
    const colours = { Past: "#566270", "With no fishing": "#0072B2", "With this catch": "#D55E00" };
    series.scale.range = series.scale.domain.map((name) => colours[name] ?? "#1f2933");
    const y = (field) =>
      number(field, "Adults (log scale)", { scale: { type: "log", nice: false }, axis: { format: "~s" } });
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
    return draw(place, rows, used, { x, color: { ...series, legend: { columns: 2 } } });
  }

  return { againstCatch, history };
})();
