# Writes the files of this folder. It needs igraph, network, haven, bit64, data.table and Matrix.
ties <- data.frame(
  from = c("ada", "bo", "cy", "ada"), to = c("bo", "cy", "Zoë", "cy"), weight = c(1, 2.5, 3, 4)
)
people <- data.frame(
  name = c("ada", "bo", "cy", "Zoë", "eli"),
  town = c("Oakby", "Elmton", "Oakby", NA, "Elmton"),
  toa = c(0, 2, NA, 7, 14)
)
graph <- igraph::graph_from_data_frame(ties, directed = TRUE, vertices = people)
saveRDS(graph, "igraph.rds")
saveRDS(igraph::make_ring(4), "igraph_ring.rds", version = 2)
saveRDS(igraph::as_adjacency_matrix(graph, attr = "weight"), "sparse.rds")
saveRDS(Matrix::forceSymmetric(igraph::as_adjacency_matrix(igraph::make_ring(4))), "symmetric.rds")
saveRDS(igraph::as_adjacency_matrix(graph, attr = "weight", sparse = FALSE), "dense.rds")

extra <- data.frame(from = c("eli", "eli"), to = c("ada", "bo"), weight = 1)
statnet <- network::network(rbind(extra, ties), vertices = people, directed = TRUE)
network::delete.edges(statnet, 1)
network::set.edge.attribute(statnet, "na", TRUE, e = 2)
saveRDS(statnet, "statnet.rds")

saveRDS(list(title = "a study", nodes = people, edges = data.table::as.data.table(ties)), "list.rds")
saveRDS(ties, "ascii.rds", ascii = TRUE)
compiled <- compiler::cmpfun(function(x) for (k in x) if (k > 1) print(stats::sd(k)))
model <- lm(toa ~ 1, people)
save(compiled, model, ties, file = "workspace.RData")
bytes <- as.raw(1:3)
save(bytes, ties, file = "raw.RData")

days <- as.Date("2021-01-01") + c(0, 59, NA, 90)
times <- data.frame(id = factor(c("ada", "bo", "cy", "Zoë")), date = days)
times$idate <- data.table::as.IDate(days)
times$moment <- as.POSIXct(format(days), tz = "Asia/Tokyo")
times$broken <- as.POSIXlt(times$moment)
times$span <- days - days[1]
times$weeks <- as.difftime(c(0, 59, NA, 90) / 7, units = "weeks")
times$month <- structure(c(732, 734, NA, 735), format.stata = "%tm")
times$tagged <- haven::labelled(
  c(0, 59, haven::tagged_na("d"), 90), c("Don't know" = haven::tagged_na("d"))
)
times$coded <- haven::labelled_spss(c(0, 59, 999, 90), c(Refused = 999), na_range = c(990, 999))
saveRDS(times, "times.rds")
saveRDS(c(ada = 0, bo = 59, "Zoë" = 90), "vector.rds")

long <- bit64::as.integer64(c("9007199254740993", "9007199254740995", NA))
saveRDS(data.frame(infector = long[c(3, 1)], case = long[1:2]), "long_ids.rds")
saveRDS(data.frame(from = as.character(1:3), to = sort(c(4L, 2L, 3L))), "compact.rds")
