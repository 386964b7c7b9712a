// The stretch of time that a player's pictures show, the region to loop, and the readout.

const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
const signed = (text) => text.replace("-", "−");

const roundStep = (least) => {
  const power = 10 ** Math.floor(Math.log10(least));
  return power * [1, 2, 5, 10].find((factor) => factor * power >= least);
};

// What a pixel of a picture stands for: the place of its colour on the picture's scale.
const levelAt = (picture, across, down) => {
  const image = picture.querySelector("img");
  const [x, y] = [across * image.naturalWidth, down * image.naturalHeight].map(Math.floor);
  const pen = new OffscreenCanvas(1, 1).getContext("2d", { willReadFrequently: true });
  pen.drawImage(image, -Math.min(x, image.naturalWidth - 1), -Math.min(y, image.naturalHeight - 1));
  const pixel = pen.getImageData(0, 0, 1, 1).data;
  const stops = picture.dataset.colours
    .split(",")
    .map((hex) => [1, 3, 5].map((at) => parseInt(hex.slice(at, at + 2), 16)));
  const misses = Array.from({ length: 256 }, (_, step) => {
    const place = (step / 255) * (stops.length - 1);
    const below = Math.min(Math.floor(place), stops.length - 2);
    const mixed = stops[below].map((part, i) => part + (place - below) * (stops[below + 1][i] - part));
    return Math.hypot(...mixed.map((part, i) => part - pixel[i]));
  });
  const share = misses.indexOf(Math.min(...misses)) / 255;
  const [low, high] = picture.dataset.range.split(",").map(Number);
  const level = low + share * (high - low);
  const isPlain = "plain" in picture.dataset;
  const bound = share < 0.01 ? "≤ " : isPlain && share > 0.99 ? "≥ " : "";
  return bound + (isPlain ? Number((10 ** (level / 20)).toPrecision(2)) : signed(`${Math.round(level)} dB`));
};

class View {
  static DRAG = 5; // pixels that tell a drag from a click
  static FEWEST = 40; // samples in view

  constructor(player) {
    this.player = player;
    this.whole = player.seconds;
    [this.from, this.span, this.region] = [0, this.whole, null];
    this.readout = Object.assign(document.createElement("output"), { className: "ps-readout" });
    for (const frame of player.querySelectorAll(".ps-timed")) this.watch(frame);
    player.find("in").onclick = () => this.zoomIn();
    player.find("out").onclick = () => this.zoom(2, this.from + this.span / 2);
    player.find("all").onclick = () => this.reset();
    new ResizeObserver(() => this.draw()).observe(player);
  }

  watch(frame) {
    for (const className of ["ps-region", "ps-playhead"]) {
      frame.append(Object.assign(document.createElement("div"), { className }));
    }
    const timeAt = (x) => {
      const { left, width } = frame.getBoundingClientRect();
      return this.from + clamp((x - left) / width, 0, 1) * this.span;
    };
    let pressed = null;
    const dragged = (x) =>
      pressed !== null && Math.abs(x - pressed) > View.DRAG && [pressed, x].map(timeAt).sort((a, b) => a - b);
    frame.onpointerdown = (event) => {
      if (event.button) return;
      pressed = event.clientX;
      frame.setPointerCapture(event.pointerId);
    };
    frame.onpointermove = (event) => {
      if (dragged(event.clientX)) this.shade(dragged(event.clientX));
      this.read(frame, event, timeAt(event.clientX));
    };
    frame.onpointerup = (event) => {
      if (pressed === null) return;
      const [region, time] = [dragged(event.clientX), timeAt(event.clientX)];
      pressed = null;
      if (region) this.select(region);
      else if (this.region && (time < this.region[0] || time > this.region[1])) this.select(null);
      if (!region) this.player.seek(time);
      this.read(frame, event, time);
      this.player.find("play").focus({ preventScroll: true });
    };
    frame.onpointercancel = () => {
      pressed = null;
      this.shade(this.region);
    };
    frame.onpointerleave = (event) => event.pointerType === "touch" || this.readout.remove();
    frame.ondragstart = () => false;
    frame.addEventListener("wheel", (event) => this.roll(event, frame, timeAt(event.clientX)), {
      passive: false,
    });
  }

  // A plain wheel still scrolls the page. A pinch on a touchpad comes with Ctrl.
  roll(event, frame, time) {
    const sideways = event.shiftKey ? event.deltaX + event.deltaY : event.deltaX;
    if (event.ctrlKey || event.metaKey) this.zoom(2 ** clamp(event.deltaY / 100, -1, 1), time);
    else if (this.span < this.whole && (event.shiftKey || Math.abs(sideways) > Math.abs(event.deltaY))) {
      this.show(this.from + (sideways / frame.clientWidth) * this.span, this.span);
    } else return;
    event.preventDefault();
  }

  read(frame, event, time) {
    const { left, top, width, height } = frame.getBoundingClientRect();
    const down = clamp((event.clientY - top) / height, 0, 1);
    const { start, rate, knee } = this.player.dataset;
    const digits = clamp(3 - Math.floor(Math.log10(this.span)), 2, 6);
    const parts = [`${(Number(start) + time).toFixed(digits)} s`];
    if (frame.matches(".ps-picture:not(.ps-strip)")) {
      const hertz = knee * Math.expm1((1 - down) * Math.log1p(rate / 2 / knee));
      parts.push(hertz < 999.5 ? `${Math.round(hertz)} Hz` : `${(hertz / 1000).toPrecision(3)} kHz`);
    }
    const isWave = frame.matches(".ps-wave");
    parts.push(isWave ? this.player.waves.valueAt(frame, time) : levelAt(frame, time / this.whole, down));
    this.readout.textContent = parts.filter(Boolean).join(" · ");
    this.readout.classList.toggle("ps-left", event.clientX - left > width / 2);
    if (this.readout.parentNode !== frame) frame.append(this.readout);
  }

  select(region) {
    const [begin, end] = region ?? [0, 0];
    const position = this.player.position;
    this.region = end - begin > 2 / this.player.dataset.soundRate ? region : null;
    this.player.find("loop").checked = Boolean(this.region);
    this.player.seek(this.region && (position < begin || position >= end) ? begin : position);
    this.draw();
  }

  reset() {
    if (this.region) this.select(null);
    this.show(0, this.whole);
  }

  // First to the region, if there is one, and then by halves.
  zoomIn() {
    const [begin, end] = this.region ?? [];
    const position = this.player.position;
    const isSeen = position > this.from && position < this.from + this.span;
    if (this.region && end - begin < 0.9 * this.span) this.show(begin, end - begin);
    else this.zoom(0.5, isSeen ? position : this.from + this.span / 2);
  }

  zoom(factor, fixed) {
    const span = this.allowed(factor * this.span);
    this.show(fixed - ((fixed - this.from) * span) / this.span, span);
  }

  allowed(span) {
    return Math.min(Math.max(span, View.FEWEST / this.player.dataset.rate), this.whole);
  }

  show(from, span) {
    this.span = this.allowed(span);
    this.from = clamp(from, 0, this.whole - this.span);
    this.readout.remove();
    this.draw();
  }

  // Turn the page when the position leaves it. A loop stays where the user put it.
  follow(position) {
    const isSeen = position >= this.from && position <= this.from + this.span;
    if (!isSeen && !this.region) this.show(position - 0.1 * this.span, this.span);
  }

  place(time) {
    return `${(100 * (time - this.from)) / this.span}%`;
  }

  shade(region) {
    const [begin, end] = region ?? [0, 0];
    this.player.style.setProperty("--ps-begin", this.place(begin));
    this.player.style.setProperty("--ps-end", this.place(end));
    this.player.classList.toggle("ps-looped", Boolean(region));
  }

  draw() {
    const { player } = this;
    player.style.setProperty("--ps-origin", this.place(0));
    player.style.setProperty("--ps-width", `${(100 * this.whole) / this.span}%`);
    player.style.setProperty("--ps-position", this.place(player.position));
    player.find("out").disabled = this.span >= this.whole;
    player.find("all").disabled = this.span >= this.whole && !this.region;
    this.shade(this.region);
    for (const axis of player.querySelectorAll(".ps-time")) this.label(axis);
    player.waves.draw();
  }

  label(axis) {
    const first = Number(this.player.dataset.start) + this.from;
    const step = roundStep(this.span / clamp(axis.clientWidth / 80, 2, 10));
    const [unit, scale] = first + this.span < 0.5 ? ["ms", 1000] : ["s", 1];
    const digits = Math.max(0, -Math.floor(Math.log10(step * scale) + 1e-9));
    axis.replaceChildren();
    for (let count = Math.ceil(first / step); count * step < first + 0.95 * this.span; count++) {
      const tick = document.createElement("span");
      tick.textContent = `${(count * step * scale).toFixed(digits)} ${unit}`;
      tick.style.left = `${(100 * (count * step - first)) / this.span}%`;
      axis.append(tick);
    }
  }
}
