import java.io.BufferedReader;
import java.io.IOException;
import java.io.InputStreamReader;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.List;
import java.util.concurrent.Callable;
import java.util.concurrent.ExecutorService;
import java.util.concurrent.Executors;
import java.util.concurrent.Future;
import org.apache.lucene.analysis.core.WhitespaceAnalyzer;
import org.apache.lucene.document.Document;
import org.apache.lucene.document.Field;
import org.apache.lucene.document.NumericDocValuesField;
import org.apache.lucene.document.TextField;
import org.apache.lucene.index.DirectoryReader;
import org.apache.lucene.index.IndexWriter;
import org.apache.lucene.index.IndexWriterConfig;
import org.apache.lucene.index.LogDocMergePolicy;
import org.apache.lucene.index.Term;
import org.apache.lucene.search.BooleanClause.Occur;
import org.apache.lucene.search.BooleanQuery;
import org.apache.lucene.search.IndexSearcher;
import org.apache.lucene.search.PhraseQuery;
import org.apache.lucene.search.Query;
import org.apache.lucene.search.TermQuery;
import org.apache.lucene.search.TopScoreDocCollectorManager;
import org.apache.lucene.store.FSDirectory;

/**
 * Lucene for compare.py, under its best conditions.
 *
 * <p>It splits text only at spaces, stores no text, keeps the key in a column, and reads no keys
 * for its hits. Its query cache is off. It stays alive between requests, so that the JIT compiler's
 * work is kept. A request is a line of tab-separated words, and its answer ends with an empty line:
 *
 * <pre>
 * add      INDEX CORPUS THREADS
 * compact  INDEX
 * search   INDEX QUERIES REPEAT K COUNTS
 * </pre>
 */
public class LucenePeer {
  private static final String BODY = "body";
  private static final double BUDGET_MEGABYTES = 1024;

  /** Opened by the first search, which comes after all loading. */
  private static IndexSearcher searcher;

  /** Keeps the JIT compiler from dropping a search whose hits are not read. */
  private static volatile Object lastHits;

  public static void main(String[] arguments) throws Exception {
    BufferedReader requests = new BufferedReader(new InputStreamReader(System.in));
    for (String line = requests.readLine(); line != null; line = requests.readLine()) {
      String[] words = line.split("\t");
      Path index = Path.of(words[1]);
      switch (words[0]) {
        case "add" -> add(index, Path.of(words[2]), Integer.parseInt(words[3]));
        case "compact" -> compact(index);
        case "search" -> {
          int repeat = Integer.parseInt(words[3]);
          int k = Integer.parseInt(words[4]);
          search(index, Path.of(words[2]), repeat, k, Boolean.parseBoolean(words[5]));
        }
        default -> throw new IllegalArgumentException("unknown request: " + line);
      }
      System.out.println();
    }
  }

  private static IndexWriter openWriter(Path index) throws IOException {
    // This policy merges only neighbours, so the documents keep their order.
    LogDocMergePolicy policy = new LogDocMergePolicy();
    policy.setNoCFSRatio(0);
    IndexWriterConfig config =
        new IndexWriterConfig(new WhitespaceAnalyzer())
            .setRAMBufferSizeMB(BUDGET_MEGABYTES)
            .setUseCompoundFile(false)
            .setMergePolicy(policy);
    return new IndexWriter(FSDirectory.open(index), config);
  }

  private static void add(Path index, Path corpus, int threadCount) throws Exception {
    try (IndexWriter writer = openWriter(index);
        BufferedReader lines = Files.newBufferedReader(corpus);
        ExecutorService threads = Executors.newFixedThreadPool(threadCount)) {
      Callable<Void> addLines =
          () -> {
            for (String line = lines.readLine(); line != null; line = lines.readLine()) {
              writer.addDocument(document(line));
            }
            return null;
          };
      List<Future<Void>> outcomes = new ArrayList<>();
      for (int thread = 0; thread < threadCount; thread++) {
        outcomes.add(threads.submit(addLines));
      }
      for (Future<Void> outcome : outcomes) {
        outcome.get();
      }
    }
  }

  /** A line from corpus.py has the id and then the body, which needs no escapes. */
  private static Document document(String line) {
    int idStart = line.indexOf(':') + 1;
    int idEnd = line.indexOf(',');
    int bodyStart = line.indexOf('"', line.indexOf(':', idEnd)) + 1;
    long id = Long.parseLong(line.substring(idStart, idEnd).trim());
    String body = line.substring(bodyStart, line.indexOf('"', bodyStart));
    Document document = new Document();
    document.add(new NumericDocValuesField("id", id));
    document.add(new TextField(BODY, body, Field.Store.NO));
    return document;
  }

  private static void compact(Path index) throws IOException {
    try (IndexWriter writer = openWriter(index)) {
      writer.forceMerge(1);
    }
  }

  /** Reads a phrase, or words that are joined by AND or OR or marked with + and -. */
  private static Query parse(String text) {
    if (text.startsWith("\"")) {
      return new PhraseQuery(BODY, text.substring(1, text.length() - 1).split(" "));
    }
    Occur unmarked = text.contains(" AND ") ? Occur.MUST : Occur.SHOULD;
    BooleanQuery.Builder query = new BooleanQuery.Builder();
    for (String word : text.split(" ")) {
      if (word.startsWith("+")) {
        query.add(new TermQuery(new Term(BODY, word.substring(1))), Occur.MUST);
      } else if (word.startsWith("-")) {
        query.add(new TermQuery(new Term(BODY, word.substring(1))), Occur.MUST_NOT);
      } else if (!word.equals("AND") && !word.equals("OR")) {
        query.add(new TermQuery(new Term(BODY, word)), unmarked);
      }
    }
    return query.build();
  }

  /** Finds the top {@code k}. Gives the number of all matches if it {@code counts}, or else 0. */
  private static long answer(Query query, int k, boolean counts) throws IOException {
    if (k == 0) {
      return searcher.count(query);
    }
    int exactUpTo = counts ? Integer.MAX_VALUE : k;
    var hits = searcher.search(query, new TopScoreDocCollectorManager(k, exactUpTo));
    lastHits = hits;
    return counts ? hits.totalHits.value() : 0;
  }

  /** Prints each query's count and best time, as JSON. */
  private static void search(Path index, Path file, int repeat, int k, boolean counts)
      throws IOException {
    if (searcher == null) {
      searcher = new IndexSearcher(DirectoryReader.open(FSDirectory.open(index)));
      searcher.setQueryCache(null);
    }
    List<String> queries = Files.readAllLines(file);
    long[] matches = new long[queries.size()];
    long[] bestNanos = new long[queries.size()];
    Arrays.fill(bestNanos, Long.MAX_VALUE);
    for (int run = 0; run < repeat; run++) {
      for (int number = 0; number < queries.size(); number++) {
        long start = System.nanoTime();
        matches[number] = answer(parse(queries.get(number)), k, counts);
        bestNanos[number] = Math.min(bestNanos[number], System.nanoTime() - start);
      }
    }
    for (int number = 0; number < queries.size(); number++) {
      double micros = bestNanos[number] / 1000.0;
      System.out.println("{\"count\":" + matches[number] + ",\"micros\":" + micros + "}");
    }
  }
}
