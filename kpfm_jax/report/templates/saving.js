// Saving a tile as a table or a picture. Either carries its choice and its cautions.
globalThis.saving = (() => {
  const held = new WeakMap();
  const PAINT = [
    "fill",
    "fill-rule",
    "stroke",
    "stroke-width",
    "font-size",
    "font-style",
    "font-weight",
    "font-family",
    "text-anchor",
  ];
  const [WIDTH, MARGIN, LINE] = [1800, 50, 38];

  // `rows` gives the table only when it is asked for, since each row has cautions to work out.
  function offer(tile, choice, rows, cautions, isEmpty) {
    held.set(tile, { choice, rows, cautions });
    for (const button of tile.querySelectorAll(".saving button")) button.disabled = isEmpty;
  }

  function download(tile, blob, ending) {
    const { state } = held.get(tile).choice;
    const parts = [tile.querySelector("h3").textContent, state.sharing, state.catch, state.risk, state.model];
    const name = [...parts, state.hypothesis, state.future === "none" ? "" : state.future]
      .filter(Boolean)
      .map((part) =>
        part
          .toLowerCase()
          .replace(/[^\p{L}\p{N}.]+/gu, "-")
          .replace(/^[-.]+|-$/g, "")
          .slice(0, 60),
      )
      .join("_");
    const href = URL.createObjectURL(blob);
    Object.assign(document.createElement("a"), { href, download: `${name}.${ending}` }).click();
    setTimeout(() => URL.revokeObjectURL(href), 60000);
  }

  function asTable(tile) {
    const { choice, rows: rowsOf, cautions } = held.get(tile);
    const { model, hypothesis, future } = choice.state;
    const rows = rowsOf().map(({ cautions: own = cautions, hypothesis: under = hypothesis, ...row }) => ({
      model,
      ...row,
      hypothesis: under,
      future,
      cautions: own.join(" "),
    }));
    // A spreadsheet would evaluate text that starts like a formula.
    const cell = (x) =>
      typeof x === "string" ? `"${x.replace(/^\s*[=+\-@]|^[\t\r]/, "'$&").replaceAll('"', '""')}"` : (x ?? "");
    const lines = [Object.keys(rows[0]), ...rows.map(Object.values)].map((row) => row.map(cell).join(","));
    download(tile, new Blob([`\ufeff${lines.join("\r\n")}\r\n`], { type: "text/csv" }), "csv");
  }

  // A drawing as an image, with the paint that the page's style sheet gave it.
  async function imageOf(drawing) {
    const copy = drawing.cloneNode(true);
    const copies = [copy, ...copy.querySelectorAll("*")];
    [drawing, ...drawing.querySelectorAll("*")].forEach((part, i) => {
      const style = getComputedStyle(part);
      for (const name of PAINT) copies[i].setAttribute(name, style.getPropertyValue(name));
    });
    const { width, height } = drawing.viewBox.baseVal;
    copy.setAttribute("width", WIDTH - 2 * MARGIN);
    copy.setAttribute("height", ((WIDTH - 2 * MARGIN) * height) / width);
    const image = new Image();
    image.src = `data:image/svg+xml,${encodeURIComponent(new XMLSerializer().serializeToString(copy))}`;
    await image.decode();
    return image;
  }

  async function asPicture(tile) {
    const { choice, cautions } = held.get(tile);
    const image = await imageOf(tile.querySelector("svg"));
    const canvas = document.createElement("canvas");
    const pen = canvas.getContext("2d");
    const key = [...tile.querySelectorAll(".key span")];
    const notes = [
      sentences.description(choice),
      tile.querySelector(".caption").textContent.replace(/ Click.*?\./, ""),
    ];
    const lines = [...notes, ...cautions.map((text) => `Caution. ${text}`)].flatMap((text) => words.wrapped(text, 115));
    const under = 2 * MARGIN + image.height + (key.length ? 1.5 * LINE : 0);
    Object.assign(canvas, { width: WIDTH, height: under + LINE * lines.length + MARGIN });
    const write = (text, x, y, font, fillStyle = "#1f2933") =>
      Object.assign(pen, { font: `${font} sans-serif`, fillStyle }).fillText(text, x, y, WIDTH - 2 * MARGIN);
    Object.assign(pen, { fillStyle: "#fff" }).fillRect(0, 0, canvas.width, canvas.height);
    write(tile.querySelector("h3").textContent, MARGIN, 1.4 * MARGIN, "bold 40px");
    pen.drawImage(image, MARGIN, 2 * MARGIN);
    key.forEach((part, i) => {
      const { backgroundColor, color } = getComputedStyle(part);
      const width = image.width / key.length;
      Object.assign(pen, { fillStyle: backgroundColor }).fillRect(
        MARGIN + i * width,
        under - 1.2 * LINE,
        width,
        1.2 * LINE,
      );
      write(part.textContent, MARGIN + (i + 0.3) * width, under - 0.35 * LINE, "28px", color);
    });
    for (const [i, line] of lines.entries()) write(line, MARGIN, under + (i + 1) * LINE, "28px");
    canvas.toBlob((blob) => download(tile, blob, "png"));
  }

  return { offer, asTable, asPicture };
})();
