// The search page. MkDocs's own script needs a worker and a request, and browsers allow neither in a folder.
// docs/hooks.py loads lunr and `searchSections`, the text of each section of the site, as plain scripts instead.
"use strict";
const MOST_RESULTS = 50, EXCERPT_LETTERS = 200;
const box = document.getElementById("mkdocs-search-query"), results = document.getElementById("mkdocs-search-results");

lunr.tokenizer.separator = /[^\p{L}\p{N}_]+/u;  // so that make_vec finds gym.make_vec("PACES-v0")
const index = lunr(function () {
  this.field("title", { boost: 10 });
  this.field("text");
  searchSections.forEach(({ title, text }, id) => this.add({ id, title, text }));
});

function element(tag, properties, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children);
  return node;
}

function article({ location, title, text }, words) {
  const places = words.map(word => text.toLowerCase().indexOf(word)).filter(place => place >= 0);
  const start = text.lastIndexOf(" ", (places[0] ?? 0) - EXCERPT_LETTERS / 4) + 1, end = start + EXCERPT_LETTERS;
  const excerpt = `${start ? "…" : ""}${text.slice(start, end)}${end < text.length ? "…" : ""}`;
  return element("article", {}, element("h3", {}, element("a", { href: location }, title)), element("p", {}, excerpt));
}

function search() {
  // The words go in as terms, since lunr's own query syntax would reject or misread "--seed" and "module:object".
  const words = lunr.tokenizer(box.value).map(String);
  const found = words.length ? index.query(query => {
    query.term(words, { boost: 10 });
    query.term(words.at(-1), { wildcard: lunr.Query.wildcard.TRAILING, usePipeline: false });
  }) : [];
  results.replaceChildren(...found.slice(0, MOST_RESULTS).map(({ ref }) => article(searchSections[ref], words)));
  if (!found.length) results.append(element("p", {}, words.length ? "No results found." : "Type a word to search for."));
}

box.value = new URLSearchParams(location.search).get("q") ?? "";
box.oninput = search;
search();
