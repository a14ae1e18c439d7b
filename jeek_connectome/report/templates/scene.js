// The findings in three dimensions, on a plain canvas: it needs no network and no graphics card.
function showScene(canvas) {
  const edges = scenes.edges[canvas.dataset.connection];
  const pen = canvas.getContext("2d");
  const ends = [0, 1, 2].map((k) => [Math.min, Math.max].map((f) => f(...scenes.coords.map((p) => p[k]))));
  const centre = ends.map(([low, high]) => (low + high) / 2);
  const radius = Math.max(...scenes.coords.map((p) => Math.hypot(...p.map((v, k) => v - centre[k]))));
  const scale = (0.42 * canvas.height) / radius;
  const largest = Math.max(...edges.map((edge) => Math.abs(edge[2])));
  const linked = new Set(edges.flatMap((edge) => edge.slice(0, 2)));
  let [turn, tilt, points] = [0.9, 0.5, []];

  function project([x, y, z]) {
    const across = x * Math.cos(turn) - y * Math.sin(turn);
    const away = x * Math.sin(turn) + y * Math.cos(turn);
    const up = z * Math.cos(tilt) + away * Math.sin(tilt);
    const depth = (away * Math.cos(tilt) - z * Math.sin(tilt)) / radius;
    const size = scale / (1 + 0.15 * depth);
    return [canvas.width / 2 + size * across, canvas.height / 2 - size * up, depth];
  }

  function draw(named = -1) {
    points = scenes.coords.map((p) => project(p.map((v, k) => v - centre[k])));
    pen.clearRect(0, 0, canvas.width, canvas.height);
    for (const [first, second, value] of edges) {
      pen.strokeStyle = `rgba(${value > 0 ? "178,24,43" : "33,102,172"},${0.25 + (0.65 * Math.abs(value)) / largest})`;
      pen.lineWidth = edges.length < 60 ? 6 : 2.5;
      pen.beginPath();
      pen.moveTo(...points[first].slice(0, 2));
      pen.lineTo(...points[second].slice(0, 2));
      pen.stroke();
    }
    points.forEach(([x, y, depth], region) => {
      pen.fillStyle = `rgba(40,48,54,${linked.has(region) ? 0.9 : 0.25 - 0.15 * depth})`;
      pen.beginPath();
      pen.arc(x, y, (linked.has(region) ? 8 : 6) - 2 * depth, 0, 2 * Math.PI);
      pen.fill();
    });
    Object.assign(pen, { font: "26px system-ui, sans-serif", textAlign: "center", fillStyle: "#55616a" });
    [["Left", "Right"], ["Back", "Front"], ["", "Top"]].forEach((names, axis) => {
      names.forEach((name, end) => {
        const place = [0, 1, 2].map((k) => (k === axis ? 1.2 * (ends[k][end] - centre[k]) : 0));
        pen.fillText(name, ...project(place).slice(0, 2));
      });
    });
    if (named >= 0) {
      pen.fillStyle = "#000";
      pen.fillText(scenes.names[named], points[named][0], points[named][1] - 18);
    }
  }

  function rotate(sideways, upwards) {
    turn += sideways;
    tilt = Math.max(-Math.PI / 2, Math.min(Math.PI / 2, tilt + upwards));
    draw();
  }

  canvas.addEventListener("pointermove", (event) => {
    if (event.buttons) return rotate(event.movementX / 100, event.movementY / 100);
    const [x, y] = [event.offsetX, event.offsetY].map((v) => (v * canvas.width) / canvas.clientWidth);
    const distances = points.map((point) => Math.hypot(point[0] - x, point[1] - y));
    const nearest = Math.min(...distances);
    draw(nearest < 25 ? distances.indexOf(nearest) : -1);
  });
  canvas.addEventListener("keydown", (event) => {
    const step = { ArrowLeft: [-0.1, 0], ArrowRight: [0.1, 0], ArrowUp: [0, -0.1], ArrowDown: [0, 0.1] }[event.key];
    if (step) {
      event.preventDefault();
      rotate(...step);
    }
  });
  draw();
}

document.querySelectorAll("canvas.scene").forEach(showScene);
