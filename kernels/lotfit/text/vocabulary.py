"""The words of a header or a status, in English. German, French, Spanish and Italian are known."""

import re
import unicodedata
from functools import lru_cache

# Without accents. German stems are here too, for the compounds that they make.
_FOREIGN = {
    "time": "zeit laufzeit standzeit temps tiempo tempo",
    "life": "lebensdauer vie vida vita",
    "duration": "dauer duree duracion durata",
    "age": "alter edad antiguedad anciennete",
    "distance": "laufleistung strecke distancia recorrido",
    "hours": "stunden stunde heures heure horas hora ore",
    "days": "tage tagen jours dias giorni",
    "weeks": "wochen semaines semanas settimane",
    "week": "woche semaine semana",
    "months": "monate monaten meses mesi",
    "month": "monat mois mes mese",
    "years": "jahre jahren ans annees anos anni",
    "year": "jahr annee ano anno",
    "km": "kilometrage kilometraje kilometros",
    "cycles": "zyklen lastwechsel lastspiele schaltspiele spiele hube ciclos cicli",
    "operations": "schaltungen betatigungen manoeuvres maniobras",
    "date": "datum fecha",
    "meter": "zahler zahlerstand compteur contador horometro odometro",
    "operating": "betrieb betriebs lauf fonctionnement marche funcionamiento operacion",
    "service": "einsatz nutzung servicio servizio uso",
    "test": "pruf prufung versuch essai ensayo prueba prova",
    "inspection": "inspektion kontrolle controle inspeccion",
    "failure": "ausfall bruch schaden defaillance panne rupture fallo falla averia rotura guasto",
    "failures": "ausfalle defaillances pannes ruptures fallos fallas averias roturas guasti",
    "failed": "ausgefallen ausgefallene defekt defekte gebrochen defaillant defaillante "
    "defaillants defaillantes casse fallado fallada fallados falladas fallido fallidos fallidas "
    "averiado averiada averiados averiadas roto",
    "return": "ruck rucklauf rucksendung reklamation retour devolucion reclamacion",
    "returns": "rucklaufer reklamationen retouren retours devoluciones reclamaciones resi",
    "returned": "reklamiert retourne retournee retournes retournees devuelto devueltos devueltas",
    "censored": "zensiert zensierte censure censuree censures censurees censurado censurada "
    "censurados censuradas",
    "censoring": "zensur zensierung censura",
    "suspended": "suspendiert suspendu suspendue suspendus suspendues suspendido suspendida "
    "suspendidos suspendidas suspensiones",
    "survived": "uberlebt uberlebende survivant survivants supervivientes sobrevivientes",
    "runout": "durchlaufer",
    "intact": "intakt intakte intacte intacts intacto intactos",
    "running": "lauft laufend laufende funcionando operativo operativa operativos operativas",
    "passed": "bestanden",
    "remaining": "verbleibend verbleibende restants restantes",
    "removed": "entnommen entnommene ausgebaut retire retires retirees retirado retirada "
    "retirados retiradas",
    "removal": "ausbau entnahme demontage depose retrait retiro desmontaje",
    "install": "einbau montage pose instalacion montaje installazione",
    "commissioning": "inbetriebnahme mise puesta",
    "ship": "liefer lieferung auslieferung versand livraison expedition envio entrega",
    "shipped": "geliefert ausgeliefert livre livres livree livrees expedie expedies expediee "
    "expediees enviado enviados enviadas entregados entregadas",
    "sale": "verkauf verkaufs vente venta ventes ventas",
    "sold": "verkauft verkaufte vendu vendus vendue vendues vendido vendidos vendidas",
    "build": "bau fertigung produktion fabrication fabricacion",
    "start": "beginn anfang debut inicio",
    "end": "ende fin",
    "from": "von desde",
    "to": "bis hasta",
    "lower": "untere unter inferieure inferior",
    "upper": "obere ober superieure superior",
    "bound": "grenze borne limite",
    "interval": "intervall intervalle intervalo",
    "status": "zustand statut etat estado stato",
    "result": "ergebnis befund resultat resultado",
    "reason": "grund motif motivo",
    "quantity": "anzahl menge stuckzahl quantite qte effectif cantidad quantita",
    "frequency": "haufigkeit frequence frecuencia",
    "number": "nummer nombre nb numero",
    "units": "stuck stk einheiten teile gerate pruflinge unites unidades piezas equipos",
    "lot": "chargen lote lotto",
    "group": "gruppe groupe grupo",
    "risk": "risiko risque riesgo",
    "population": "bestand parc",
    "still": "noch encore toujours aun",
    "without": "ohne kein nicht sans pas",
}
# These mean something else in English, so they count only beside a word of those above.
_SMALL = {
    "of": "de du des d del der di",
    "the": "la le les l el los las die dem",
    "at": "a au al am bei beim zum",
    "in": "en im",
    "without": "sin",
    "meter": "stand",
    "hours": "std",
}
_ENGLISH, _BESIDE = (
    {word: english for english, text in table.items() for word in text.split()}
    for table in (_FOREIGN, _SMALL)
)
_SHORTEST_PART = 3
# Databases and R run words together, as in LOTID and tstart.
_GLUED = re.compile(
    r"\b(lot|batch|subset|group|serial)(id|no|nr|num|number|code|name)\b"
    r"|\b(t|time|age)(start|stop|end|entry|exit|lower|upper)\b"
    r"|\b(start|stop|end|entry|exit|trunc|fail|failure)(time|age|hours)\b"
)
# `No. Failed` is a number, and `No Failure` is not.
_UNFAILED = re.compile(r"\b((not|non|without|never) (yet )?fail\w*|no failure)\b")


def words(text: str) -> list[str]:
    """`timeUpper`, `Time.Upper` and `TIME_UPPER` are all the same two words."""
    return list(_words(text))


def says(pattern: str, text: str) -> bool:
    """Whether its words, with single spaces between them, hold this regular expression."""
    return re.search(pattern, " ".join(_words(text))) is not None


@lru_cache(maxsize=4096)
def _words(text: str) -> tuple[str, ...]:
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])", " ", re.sub("#|[Nn][°º]", " number ", text))
    bare = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", spaced.casefold()))
    bare = _GLUED.sub(lambda m: " ".join(filter(None, m.groups())), bare.replace("_", " "))
    found = re.findall(r"\w+", bare)
    if any(map(_translated, found)):
        found = [_translated(word) or _BESIDE.get(word, word) for word in found]
    return tuple(_UNFAILED.sub("unfailed", " ".join(found)).split())


def _translated(word: str) -> str | None:
    if word in _ENGLISH:
        return _ENGLISH[word]
    for cut in range(_SHORTEST_PART, min(len(word), 40) - 1):
        head, tail = word[:cut], word[cut:]
        first = _ENGLISH.get(head) or _ENGLISH.get(head.removesuffix("s"))
        first = first or {"kilometer": "km", "los": "lot", "last": "operating"}.get(head)
        if first and (rest := _translated(tail) or {"stand": "meter", "nr": "number"}.get(tail)):
            return f"{first} {rest}"
    return None
