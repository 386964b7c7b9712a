// Waveforms, drawn from the player's own sound, down to single samples.
// Only those near the screen hold decoded audio.

const bytesOf = (base64) => {
  const text = atob(base64);
  const bytes = new Uint8Array(text.length);
  for (let i = 0; i < text.length; i++) bytes[i] = text.charCodeAt(i);
  return bytes.buffer;
};

class Waves {
  near = new Map(); // by frame, its channels; or null while they are being decoded

  constructor(player) {
    this.player = player;
    this.rate = Number(player.dataset.soundRate);
    const observer = new IntersectionObserver((entries) => entries.forEach((e) => this.notice(e)), {
      rootMargin: "1500px",
    });
    for (const frame of player.querySelectorAll(".ps-wave")) observer.observe(frame);
    player.find("waves").onchange = () => this.enlarge(player.find("waves").checked);
  }

  enlarge(isLarge) {
    this.player.find("waves").checked = isLarge;
    this.player.classList.toggle("ps-large-waves", isLarge);
    this.draw();
  }

  async notice({ target, isIntersecting }) {
    if (!isIntersecting) return void this.near.delete(target);
    this.near.set(target, null);
    try {
      // At the sound's own rate, so that these are its samples and no others.
      const decoder = new OfflineAudioContext(1, 1, this.rate);
      const sound = await decoder.decodeAudioData(bytesOf(target.parentNode.dataset.sound));
      const channels = Array.from({ length: sound.numberOfChannels }, (_, i) => sound.getChannelData(i));
      if (this.near.has(target)) this.near.set(target, channels);
      this.draw();
    } catch (error) {
      this.player.find("status").textContent = `This browser cannot read the sound: ${error.message}`;
    }
  }

  valueAt(frame, time) {
    const values = this.near.get(frame)?.map((channel) => channel[Math.round(time * this.rate)] ?? 0);
    return values?.map((value) => signed((value * this.player.dataset.gain).toPrecision(3))).join(" / ");
  }

  // They share one scale, which fits the highest sample in view.
  draw() {
    const shown = [...this.near].filter(([frame, channels]) => channels && frame.clientWidth);
    const { from, span } = this.player.view ?? {};
    let top = 2 ** -15;
    for (const samples of shown.flatMap(([, channels]) => channels)) {
      const end = Math.min(samples.length - 1, (from + span) * this.rate);
      for (let i = Math.floor(from * this.rate); i <= end; i++) top = Math.max(top, Math.abs(samples[i]));
    }
    for (const [frame, channels] of shown) this.drawOne(frame, channels, top);
  }

  drawOne(frame, channels, top) {
    const half = Number(((top / 2) * this.player.dataset.gain).toPrecision(2));
    const [above, below] = frame.previousElementSibling.children;
    [above.textContent, below.textContent] = half ? [half, `−${half}`] : ["", ""];
    const canvas = frame.querySelector("canvas");
    const width = (canvas.width = Math.round(frame.clientWidth * devicePixelRatio));
    const height = (canvas.height = Math.round(frame.clientHeight * devicePixelRatio));
    const pen = canvas.getContext("2d");
    const y = (value) => (height / 2) * (1 - (0.96 * value) / top);
    const first = this.player.view.from * this.rate;
    const perPixel = (this.player.view.span * this.rate) / width;
    channels.forEach((samples, index) => {
      pen.fillStyle = pen.strokeStyle = index ? "#e8772e99" : "#3d8bd9";
      if (perPixel < 2) return Waves.trace(pen, samples, first, perPixel, y);
      for (let x = 0; x < width; x++) {
        const end = Math.min(samples.length - 1, first + (x + 1) * perPixel);
        let [low, high] = [Infinity, -Infinity];
        for (let i = Math.floor(first + x * perPixel); i <= end; i++) {
          low = Math.min(low, samples[i]);
          high = Math.max(high, samples[i]);
        }
        pen.fillRect(x, y(high) - 0.5, 1, y(low) - y(high) + 1);
      }
    });
  }

  static trace(pen, samples, first, perPixel, y) {
    const dot = perPixel * devicePixelRatio < 0.15 ? 4 * devicePixelRatio : 0;
    const end = Math.min(samples.length - 1, first + pen.canvas.width * perPixel + 1);
    pen.lineWidth = 1.25 * devicePixelRatio;
    pen.beginPath();
    for (let i = Math.floor(first); i <= end; i++) {
      const x = (i - first) / perPixel;
      pen.lineTo(x, y(samples[i]));
      pen.fillRect(x - dot / 2, y(samples[i]) - dot / 2, dot, dot);
    }
    pen.stroke();
  }
}
