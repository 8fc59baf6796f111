// What the page of web_page.py does. Rows go by their places in the clustered order.
// `triangle` has the values on and below the diagonal, and `joins[k]` the height at which rows k and
// k + 1 join in the tree.
const count = names.length;
const NAME_PIXELS = 11, ROWS_AROUND_A_FIND = 15;

const values = new triangle.constructor(count * count, [count, count]);  // an array with a shape
for (let row = 0, next = 0; row < count; row++)
    for (let column = 0; column <= row; column++, next++)
        values[row * count + column] = values[column * count + row] = triangle[next];
matrix.data = {image: [values]};

function showNamesThatFit(range, ticker) {
    const first = Math.max(0, Math.ceil(range.min)), last = Math.min(count - 1, Math.floor(range.max));
    const fit = (range.max - range.min) * NAME_PIXELS <= pixels;
    ticker.ticks = fit ? Array.from({length: last - first + 1}, (_, k) => first + k) : [];
}

function showClusters() {
    const height = Math.fround(top_value + direction * threshold.value) * (1 + 1e-6);
    const starts = [], stops = [];
    for (let row = 0; row < count; row++) {
        if (row == 0 || joins[row - 1] > height) starts.push(row - 0.5);
        if (row == count - 1 || joins[row] > height) stops.push(row + 0.5);
    }
    const sizes = starts.map((start, k) => stops[k] - start);
    const hasCompany = (_, k) => sizes[k] > 1;
    clusters.data = {start: starts.filter(hasCompany), stop: stops.filter(hasCompany)};
    cut.location = height;
    tally.text = `${sizes.length} cluster${sizes.length > 1 ? "s" : ""} by average linkage; the largest has ` +
        `${Math.max(...sizes)}, and ${sizes.filter((size) => size == 1).length} stand alone`;
}

function find() {
    const row = names.indexOf(search.value);
    for (const mark of marks) mark.setv({location: row, visible: row >= 0});
    if (row < 0) return;
    const rows = Math.min(count, 2 * ROWS_AROUND_A_FIND + 1);
    const first = Math.max(0, Math.min(row - ROWS_AROUND_A_FIND, count - rows)) - 0.5;
    ranges[0].setv({start: first, end: first + rows});
    ranges[1].setv({start: first + rows, end: first});
}

ranges.forEach((range, axis) => {
    range.change.connect(() => showNamesThatFit(range, tickers[axis]));
    showNamesThatFit(range, tickers[axis]);
});
threshold.properties.value.change.connect(showClusters);
search.properties.value.change.connect(find);
showClusters();
