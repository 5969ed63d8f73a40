"use strict";
(() => {
  const byId = (id) => document.getElementById(id);
  const data = JSON.parse(byId("data").textContent);
  const canvas = byId("map"), tip = byId("tip"), choice = byId("layer"), pen = canvas.getContext("2d");
  const lines = data.lines, count = data.widths.length, base = count > 5000 ? 0.5 : count > 500 ? 0.9 : 1.6;
  const screen = new Float32Array(4 * count), drawn = document.createElement("canvas");
  let scale, left, bottom, groups, dragged = null, drawnView, timer, slow = false;

  function showAll() {
    let width = 1e-9, height = 1e-9;
    for (let k = 0; k < lines.length; k += 2) {
      width = Math.max(width, lines[k]);
      height = Math.max(height, lines[k + 1]);
    }
    scale = 0.94 * Math.min(canvas.clientWidth / width, canvas.clientHeight / height);
    left = (canvas.clientWidth - scale * width) / 2;
    bottom = (canvas.clientHeight + scale * height) / 2;
    draw();
  }

  // Links of one colour and width are stroked together, and the later colours on top.
  function colour() {
    const layer = data.layers[choice.selectedIndex];
    groups = Array.from({ length: 4 * layer.colours.length }, () => []);
    layer.bands.forEach((band, link) => groups[4 * band + data.widths[link]].push(link));
    byId("legend").replaceChildren(...layer.legend.map((text, band) => {
      const entry = document.createElement("span");
      entry.textContent = text;
      entry.style.borderColor = layer.colours[band];
      return entry;
    }));
  }

  function draw() {
    const started = performance.now(), width = canvas.clientWidth, height = canvas.clientHeight;
    canvas.width = drawn.width = width * devicePixelRatio;
    canvas.height = drawn.height = height * devicePixelRatio;
    pen.setTransform(devicePixelRatio, 0, 0, devicePixelRatio, 0, 0);
    groups.forEach((links, group) => {
      pen.strokeStyle = data.layers[choice.selectedIndex].colours[group >> 2];
      const aside = (pen.lineWidth = base * (1 + (group & 3))) / 2 + 0.3;
      links.forEach((link, done) => {
        const k = 4 * link, dx = lines[k + 2] - lines[k], dy = lines[k + 1] - lines[k + 3];
        // Each direction keeps to its right, and parallel links lie side by side.
        const shift = (aside + 5 * base * data.lanes[link]) / (Math.hypot(dx, dy) || 1);
        const x = (screen[k] = left + scale * lines[k] - dy * shift);
        const y = (screen[k + 1] = bottom - scale * lines[k + 1] + dx * shift);
        const toX = (screen[k + 2] = x + scale * dx), toY = (screen[k + 3] = y + scale * dy);
        if (done % 64 === 0) pen.beginPath();
        if (Math.max(x, toX) > 0 && Math.min(x, toX) < width && Math.max(y, toY) > 0 && Math.min(y, toY) < height) {
          pen.moveTo(x, y);
          pen.lineTo(toX, toY);
        }
        if (done % 64 === 63 || done === links.length - 1) pen.stroke();
      });
    });
    drawn.getContext("2d").drawImage(canvas, 0, 0);
    drawnView = { scale, left, bottom };
    slow = performance.now() - started > 12;
  }

  // While a large map moves, its last picture is stretched. It is drawn anew once it rests.
  function moved() {
    tip.hidden = true;
    if (!slow) return draw();
    const zoom = scale / drawnView.scale, width = canvas.clientWidth, height = canvas.clientHeight;
    pen.clearRect(0, 0, width, height);
    pen.drawImage(drawn, left - zoom * drawnView.left, bottom - zoom * drawnView.bottom, zoom * width, zoom * height);
    clearTimeout(timer);
    timer = setTimeout(draw, 120);
  }

  function nearest(x, y) {
    let best = -1, least = 64;
    for (let k = 0; k < screen.length; k += 4) {
      const dx = screen[k + 2] - screen[k], dy = screen[k + 3] - screen[k + 1], ax = x - screen[k], ay = y - screen[k + 1];
      const along = Math.min(Math.max((ax * dx + ay * dy) / (dx * dx + dy * dy || 1), 0), 1);
      const distance = (ax - along * dx) ** 2 + (ay - along * dy) ** 2;
      if (distance < least) [best, least] = [k / 4, distance];
    }
    return best;
  }

  function within(event) {
    const box = canvas.getBoundingClientRect();
    return [event.clientX - box.left, event.clientY - box.top];
  }

  canvas.addEventListener("wheel", (event) => {
    event.preventDefault();
    const [x, y] = within(event), zoom = Math.exp(-event.deltaY * (event.deltaMode ? 0.05 : 0.002));
    [scale, left, bottom] = [scale * zoom, x + (left - x) * zoom, y + (bottom - y) * zoom];
    moved();
  }, { passive: false });
  canvas.addEventListener("pointerdown", (event) => { dragged = within(event); });
  canvas.addEventListener("pointerleave", () => { tip.hidden = true; });
  addEventListener("pointerup", () => { dragged = null; });
  canvas.addEventListener("pointermove", (event) => {
    const [x, y] = within(event);
    if (dragged) {
      [left, bottom, dragged] = [left + x - dragged[0], bottom + y - dragged[1], [x, y]];
      return moved();
    }
    const link = nearest(x, y);
    tip.hidden = link < 0;
    if (tip.hidden) return;
    const [id, from, to] = data.ids.map((column) => column[link]);
    const figures = data.figures.map(([name, values]) => `${name}: ${values[link]}`);
    tip.textContent = [`Link ${id}: ${from} → ${to}`, ...figures].join("\n");
    tip.style.left = `${Math.min(x + 14, canvas.clientWidth - tip.offsetWidth)}px`;
    tip.style.top = `${y + 14}px`;
  });
  choice.addEventListener("change", () => { colour(); draw(); });
  byId("reset").addEventListener("click", showAll);
  addEventListener("resize", showAll);

  data.layers.forEach((layer) => choice.add(new Option(layer.name)));
  colour();
  showAll();
})();
